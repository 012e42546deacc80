"""Demands, and the monitor that follows them along each path."""
