"""What a run asks of the operating system."""
