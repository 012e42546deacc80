"""Stored results as read-only data, and the fragility and risk that follow. Nothing here draws or simulates."""
