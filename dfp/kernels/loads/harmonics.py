"""Sums of harmonics by the fast Fourier transform, for a block of paths at once.

The libraries transform at most four paths together, and would take half of such a path's time. Here a real sequence
is the two parts of a complex one of half its length, which is transformed in place (Cooley and Tukey 1965).
"""

from typing import Any

from dfp.kernels.simd.blocks import block, lane_count, release, scratch
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import as_lanes


@inline
def _amplitude(numbers: Any, sources: int, gains: Any, harmonic: int, channel: int) -> Any:
    if harmonic >= len(gains):
        return as_lanes(0.0, numbers[0]), as_lanes(0.0, numbers[0])
    gain, row = gains[harmonic, channel], 2 * harmonic * sources + min(channel, sources - 1)
    a, b = numbers[row], numbers[row + sources]
    return gain.real * a - gain.imag * b, gain.real * b + gain.imag * a


@inline
def _join(work: Any, twiddles: Any, first: int, span: int) -> None:
    """Two transforms of `span` points each, from the point `first` on, become one."""
    stride = len(twiddles) // span
    for index in range(span):
        twiddle, low, high = twiddles[index * stride], 2 * (first + index), 2 * (first + span + index)
        a, b, c, d = work[low], work[low + 1], work[high], work[high + 1]
        real, imaginary = twiddle.real * c - twiddle.imag * d, twiddle.real * d + twiddle.imag * c
        work[low], work[low + 1], work[high], work[high + 1] = a + real, b + imaginary, a - real, b - imaginary


@inline
def _turned(twiddle: Any, real: Any, imaginary: Any) -> Any:
    return twiddle.real * real - twiddle.imag * imaginary, twiddle.real * imaginary + twiddle.imag * real


@inline
def _join_four(work: Any, twiddles: Any, first: int, span: int) -> None:
    """Two rounds of `_join` in one pass over the memory."""
    stride = len(twiddles) // (2 * span)
    for index in range(span):
        inner, outer = twiddles[2 * index * stride], twiddles[index * stride]
        p = 2 * (first + index)
        q, r, s = p + 2 * span, p + 4 * span, p + 6 * span
        x, y = _turned(inner, work[s], work[s + 1])
        e, f = _turned(outer, work[r] + x, work[r + 1] + y)
        g, h = _turned(outer, work[r] - x, work[r + 1] - y)
        x, y = _turned(inner, work[q], work[q + 1])
        a, b, c, d = work[p] + x, work[p + 1] + y, work[p] - x, work[p + 1] - y
        work[p], work[p + 1], work[r], work[r + 1] = a + e, b + f, a - e, b - f
        work[q], work[q + 1], work[s], work[s + 1] = c - h, d + g, c + h, d - g


@kernel
def sum_harmonics(numbers: Any, gains: Any, means: Any, twiddles: Any, order: Any, out: Any) -> None:
    """`out` (time × channel, path) is `means` (channel, path) + 2 Re Σ gain · number · exp(πi harmonic · time / half).

    `numbers` is (harmonic × 2 × source, path), real parts first, with one source for all channels or one for each.
    `gains` is (harmonic, channel). `twiddles` holds exp(πi k / half) for each k below `half`, a power of two, and
    `order` holds each k with its bits reversed.
    """
    half, channels, sources = len(twiddles), gains.shape[1], len(numbers) // (2 * len(gains))
    memory = scratch(2 * half, out)
    for start in range(0, out.shape[1], lane_count(out)):
        work, normals, result = block(memory, 0), block(numbers, start), block(out, start)
        for channel in range(channels):
            work[0] = work[1] = 2 * _amplitude(normals, sources, gains, 0, channel)[0] + block(means, start)[channel]
            for k in range(1, half // 2 + 1):
                a, b = _amplitude(normals, sources, gains, k, channel)
                c, d = _amplitude(normals, sources, gains, half - k, channel)
                twiddle, at, opposite = twiddles[k], 2 * order[k], 2 * order[half - k]
                real, imaginary = (
                    twiddle.real * (a - c) - twiddle.imag * (b + d),
                    twiddle.real * (b + d) + twiddle.imag * (a - c),
                )
                work[at], work[at + 1] = a + c - imaginary, b - d + real
                work[opposite], work[opposite + 1] = a + c + imaginary, d - b + real
            # Each piece is joined as soon as its quarters are done, and so while they are in the cache.
            span = 1
            for done in range(4, half + 1, 4):
                span = 1
                while done & (4 * span - 1) == 0:
                    _join_four(work, twiddles, done - 4 * span, span)
                    span *= 4
            if span < half:
                _join(work, twiddles, 0, span)
            for time in range(len(out) // channels):
                result[time * channels + channel] = work[time]
    release(memory)
