"""Time steps of elements."""
