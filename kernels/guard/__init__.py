"""The protections that need no disk and no operator. The board, the simulator and a C library share them."""
