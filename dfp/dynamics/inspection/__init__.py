"""What `dfp check`, `dfp respond` and the report show of a model."""
