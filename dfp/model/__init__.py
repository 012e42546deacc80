"""Immutable descriptions of structures, loads and failure criteria."""
