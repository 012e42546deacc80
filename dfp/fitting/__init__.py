"""Fitting a random load to one recorded ground motion."""
