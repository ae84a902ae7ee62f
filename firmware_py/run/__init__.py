"""Start a rig, and do what is due between its ticks."""
