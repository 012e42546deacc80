"""Compiled loops on plain arrays. Paths lie on the last axis, in multiples of `WIDTH`."""

# Paths advanced together. Several hardware vectors wide, so that their dependency chains overlap.
WIDTH = 32
