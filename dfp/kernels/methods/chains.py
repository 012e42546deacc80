"""The one sum that Markov chains in the noise need, for proposing, accepting and rebuilding their states."""

from typing import Any

from dfp.kernels.simd.jit import kernel


@kernel
def combine(target_factors: Any, target: Any, source_factors: Any, source: Any) -> None:
    """Replace `target` (row, path) by a weighted sum of itself and `source`, with a pair of factors for each path."""
    for row in range(len(target)):
        values, others = target[row], source[row]
        for path in range(len(values)):
            values[path] = target_factors[path] * values[path] + source_factors[path] * others[path]
