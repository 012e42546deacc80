"""The zarr store: plans, results and checkpoints."""
