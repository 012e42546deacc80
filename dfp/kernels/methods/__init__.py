"""The inner loops of methods."""
