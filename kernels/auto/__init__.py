"""The `auto` law: a bank of extended Kalman filters that learn the tank, and a cautious dose. See docs/auto.md."""
