"""Fit a measured titration."""
