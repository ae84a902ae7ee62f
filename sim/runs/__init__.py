"""Runs of the board's own loop on a simulated plant, and their figures."""
