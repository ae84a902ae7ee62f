"""The simulated tank, and the scenario that describes it."""
