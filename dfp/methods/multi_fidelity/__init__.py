"""Stratified sampling of a costly solver by the peak of a cheap stand-in under the same noise."""
