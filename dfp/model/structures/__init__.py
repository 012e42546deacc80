"""Structures as validated data. `Structure` is their interface; `dynamics.mechanics` computes their motion."""
