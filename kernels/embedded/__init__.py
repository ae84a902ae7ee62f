"""What `GuardedController` and the state folder do in Python, for the C library."""
