"""Scaling a load to a level, or matching it to a response spectrum."""
