"""The number type that holds a block of paths, and how kernels are compiled and cached."""
