"""Moving sums along time: a filter with a finite memory, and a spline through coarse values."""

from typing import Any

from dfp.kernels.simd.blocks import block, lane_count
from dfp.kernels.simd.jit import kernel
from dfp.kernels.simd.lanes import as_lanes

SPLINE_TAPS = 8  # the support of a B-spline of degree seven


@kernel
def convolve(taps: Any, rows: int, sources: int, signal: Any, out: Any) -> None:
    """`out` (time × row, path) from `signal` (time × source, path), which begins a filter's length less one earlier.

    `taps` is (row × lag × source), oldest lag first, with a further axis if each path has its own.
    """
    length, times = len(taps) // rows, len(out) // rows
    for first in range(0, out.shape[1], lane_count(out)):
        factors, given, result = block(taps, first), block(signal, first), block(out, first)
        for row in range(rows):
            # Four times at once keep the processor's adders busy.
            for time in range(0, times - 3, 4):
                a = b = c = d = as_lanes(0.0, given[0])
                for tap in range(length):
                    factor, at = factors[row * length + tap], time * sources + tap
                    a, b = a + factor * given[at], b + factor * given[at + sources]
                    c, d = c + factor * given[at + 2 * sources], d + factor * given[at + 3 * sources]
                at = time * rows + row
                result[at], result[at + rows], result[at + 2 * rows], result[at + 3 * rows] = a, b, c, d
            for time in range(times - times % 4, times):
                a = as_lanes(0.0, given[0])
                for tap in range(length):
                    a += factors[row * length + tap] * given[time * sources + tap]
                result[time * rows + row] = a


@kernel
def refine(weights: Any, rows: int, skipped: int, coarse: Any, out: Any) -> None:
    """`out` (time × row, path) from the spline's `coarse` coefficients, likewise, less its first `skipped` times.

    `weights` (phase, tap) has a row for each time that lies between two coefficients.
    """
    ratio, times = len(weights), len(out) // rows
    for first in range(0, out.shape[1], lane_count(out)):
        given, result = block(coarse, first), block(out, first)
        for knot in range(skipped // ratio, (skipped + times - 1) // ratio + 1):
            begin = knot * ratio - skipped
            for row in range(rows):
                at = knot * rows + row
                a, b, c, d = given[at], given[at + rows], given[at + 2 * rows], given[at + 3 * rows]
                e, f, g, h = given[at + 4 * rows], given[at + 5 * rows], given[at + 6 * rows], given[at + 7 * rows]
                for j in range(max(-begin, 0), min(ratio, times - begin)):
                    near = weights[j, 0] * a + weights[j, 1] * b + weights[j, 2] * c + weights[j, 3] * d
                    far = weights[j, 4] * e + weights[j, 5] * f + weights[j, 6] * g + weights[j, 7] * h
                    result[(begin + j) * rows + row] = near + far
