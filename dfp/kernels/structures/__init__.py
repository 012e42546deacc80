"""Time steps of structures and filters."""
