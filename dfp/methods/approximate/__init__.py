"""Methods with a model error, which more samples do not remove."""
