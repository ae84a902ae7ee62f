"""Simulated plants and chips, scenarios, fitting, replay and plots."""
