"""Numerics for Numba: chemistry, estimators and control laws. Litres, seconds and mol/L throughout."""
