"""Importance sampling steered by the backward path integral."""
