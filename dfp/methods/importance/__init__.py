"""Importance sampling: the weighted estimator, and the samplers that use it."""
