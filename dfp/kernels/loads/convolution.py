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
    lags, times = len(taps) // (rows * sources), len(out) // rows
    for first in range(0, out.shape[1], lane_count(out)):
        factors, given, result = block(taps, first), block(signal, first), block(out, first)
        # Two times share each value that is read. More would not fit the registers of AVX2.
        for time in range(0, times, 2):
            has_second = time + 1 < times
            for row in range(rows):
                early = late = as_lanes(0.0, given[0])
                for source in range(sources):
                    tap, at = row * lags * sources + source, time * sources + source
                    factor = factors[tap]
                    early += factor * given[at]
                    for lag in range(1, lags):
                        value = given[max(at + lag * sources, 0)]  # the bounds spare the test for an index from the end
                        late += factor * value
                        factor = factors[max(tap + lag * sources, 0)]
                        early += factor * value
                    if has_second:
                        late += factor * given[at + lags * sources]
                result[time * rows + row] = early
                if has_second:
                    result[(time + 1) * rows + row] = late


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
