"""Compiled loops on plain arrays. Paths lie on the last axis, in whole blocks."""

# Arrays are filled up to this on every processor. Kernels take a block in one piece or two: see `simd/processor.py`.
BLOCK_BYTES = 256
