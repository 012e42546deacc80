"""Compiled loops on plain arrays. Paths lie on the last axis, in whole blocks."""

# A block of paths fills several hardware vectors, so that their dependency chains overlap.
BLOCK_BYTES = 256
WIDTH = BLOCK_BYTES // 8  # paths in a block of doubles; one of singles holds twice as many
