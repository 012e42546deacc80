"""Standard normal numbers that depend only on a key and the path's index.

Each path owns a xoshiro256++ generator (Blackman and Vigna 2021), seeded through SplitMix64. One 64-bit
output gives two normals by the Box-Muller transform: 39 bits of radius, which reach 7.4 deviations, and 24
of angle. The transform runs in single precision, whose 1e-7 is far below any sampling error.
"""

import math
from typing import Any

import numpy as np
from numba import float32, uint32, uint64

from dfp.kernels.simd.blocks import block, block_as_doubles, lane_count
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import converted, reinterpreted

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2^64 over the golden ratio
_ONE, _ROOT_HALF = 0x3F800000, 0x3F3504F3  # as the bits of singles
_LN2 = math.log(2)  # the logarithm is taken to base 2


@inline
def _mix(z: Any) -> Any:
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@inline
def _next_word(state: Any) -> Any:
    a, b, c, d = state[0], state[1], state[2], state[3]
    total, c, d = a + d, c ^ a, d ^ b
    state[0], state[1], state[2], state[3] = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
    return ((total << 23) | (total >> 41)) + a


@inline
def _radius(high: Any, low: Any) -> Any:
    """sqrt(-2 log u) for u uniform on 31 bits of `high` and the top 8 of `low`."""
    coarse, fine = converted(high >> 1, float32), converted(low >> 24, float32)
    u = coarse * 2.0**-31 + (fine * 2.0**-39 + 2.0**-40)
    bits = reinterpreted(u, uint32) + (_ONE - _ROOT_HALF)  # leaves a mantissa between √½ and √2
    power = converted((bits >> 23) - 127, float32)
    mantissa = reinterpreted((bits & 0x7FFFFF) + _ROOT_HALF, float32)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    series = -4 + s2 * (-4 / 3 + s2 * (-4 / 5 + s2 * (-4 / 7)))
    return np.sqrt(abs(power * (-2 * _LN2) + s * series))


@inline
def _half_angle(low: Any) -> Any:
    """Cosine and sine of half an angle that is uniform on the low 24 bits. The polynomials are fitted to 6e-8."""
    a = (converted(low & 0xFFFFFF, float32) - (2.0**23 - 0.5)) * (math.pi * 2.0**-24)
    a2 = a * a
    odd = -0.1666666 + a2 * (8.3330844e-3 + a2 * (-1.9810872e-4 + a2 * 2.608454e-6))
    even = -0.4999993 + a2 * (4.1663948e-2 + a2 * (-1.385566e-3 + a2 * 2.318905e-5))
    return 1 + a2 * even, a + a * a2 * odd


@kernel
def seed_generators(key: Any, indices: Any, out: Any) -> None:
    """Column j of `out` (4, path) becomes the generator of path `indices[j]`."""
    for word in range(4):
        for j in range(len(indices)):
            out[word, j] = _mix(key[word] + uint64(indices[j]) * _GOLDEN)


@kernel
def fill_normal(generators: Any, scale: Any, out: Any) -> None:
    """Fill `out` (row, path), which has an even number of rows, with each generator's next normals.

    Row i is multiplied by `scale[i]`, which saves white noise a pass over memory.
    """
    for row in range(0, len(out), 2):
        first_scale, second_scale = out.dtype.type(scale[row]), out.dtype.type(scale[row + 1])
        for start in range(0, out.shape[1], lane_count(generators)):
            word, pair = _next_word(block(generators, start)), block_as_doubles(out, start)
            high, low = converted(word >> 32, uint32), converted(word, uint32)
            radius = _radius(high, low)
            cosine, sine = _half_angle(low)
            chord = (radius + radius) * sine
            pair[row] = converted(radius - chord * sine, out) * first_scale
            pair[row + 1] = converted(chord * cosine, out) * second_scale
