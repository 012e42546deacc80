"""What follows from an estimate: failure modes, causes, annual rates and quantiles."""
