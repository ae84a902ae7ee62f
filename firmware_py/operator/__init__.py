"""What a person may ask of a rig, and the guided procedures."""
