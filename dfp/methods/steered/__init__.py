"""Importance sampling under a feedback control that comes from the backward Kolmogorov equation."""
