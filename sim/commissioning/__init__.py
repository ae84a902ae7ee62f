"""What can be worked out about a rig before it runs: its first settings, and what to expect of it."""
