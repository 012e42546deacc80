"""The formats of matrices."""
