"""One module for each device: bytes in, checked values out."""
