"""The matrices of a structure."""
