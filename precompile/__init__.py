"""Compile the kernels ahead of time, and pack them into wheels. It runs on a desktop, and is not installed."""
