"""The covariance of a linear recurrence that a modulated stationary sequence drives."""

from typing import Any

import numpy as np

from dfp.kernels.simd.jit import kernel

_NEGLIGIBLE = 1e-200  # smaller values are set to zero, since denormal numbers are very slow


@kernel
def propagate(
    starts: Any,
    columns: Any,
    values: Any,
    forcing: Any,
    coupled: Any,
    covariance: Any,
    every: int,
    left: Any,
    right: Any,
    half: Any,
    out: Any,
) -> None:
    """P ← Φ P Φᵀ + Σ (w Γᵀ + Γ wᴴ) in place on `covariance`, with Φ in compressed rows.

    Γ is `forcing` (input, state), and w is that step's `coupled` (step, input, state). After each `every`
    steps, a row of `out` gets left[i] · P · right[i] for each i. `half` is work space of the shape of P.
    """
    size = len(starts) - 1
    for step in range(len(coupled)):
        for i in range(size):
            for j in range(size):
                half[i, j] = 0
            for entry in range(starts[i], starts[i + 1]):
                for j in range(size):
                    half[i, j] += values[entry] * covariance[columns[entry], j]
        for i in range(size):
            for j in range(i + 1):
                total = half[i, 0] * 0
                for entry in range(starts[j], starts[j + 1]):
                    total += values[entry] * half[i, columns[entry]]
                for k in range(len(forcing)):
                    total += coupled[step, k, i] * forcing[k, j] + forcing[k, i] * np.conj(coupled[step, k, j])
                covariance[i, j], covariance[j, i] = total, np.conj(total)
        if (step + 1) % every == 0:
            for pair in range(len(left)):
                total = half[0, 0] * 0
                for i in range(size):
                    if left[pair, i] != 0:
                        for j in range(size):
                            total += left[pair, i] * covariance[i, j] * right[pair, j]
                out[(step + 1) // every, pair] = total


@kernel
def free_motion(starts: Any, columns: Any, values: Any, out: Any) -> None:
    """Continue `out` (step, input, state) from its first row, under Φ alone."""
    for step in range(1, len(out)):
        for k in range(out.shape[1]):
            for i in range(out.shape[2]):
                total = 0.0
                for entry in range(starts[i], starts[i + 1]):
                    total += values[entry] * out[step - 1, k, columns[entry]]
                out[step, k, i] = total if abs(total) > _NEGLIGIBLE else 0.0
