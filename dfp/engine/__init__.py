"""Graphs, workers, the store and resuming. No method is known here by name."""
