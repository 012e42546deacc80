import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from dfp.dynamics.noise import normals

MASK = 2**64 - 1


def plain_xoshiro(state):
    def rotate(word, bits):
        return (word << bits | word >> (64 - bits)) & MASK

    a, b, c, d = state
    while True:
        yield rotate((a + d) & MASK, 23) + a & MASK
        shifted, c, d = b << 17 & MASK, c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ shifted, rotate(d, 45)


def plain_normals(seed, stream, path, pairs):
    def mix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
        z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
        return z ^ z >> 31

    key = np.frombuffer(hashlib.sha256(f"{seed}/{stream}".encode()).digest(), "<u8").tolist()
    words = plain_xoshiro([mix(part + path * 0x9E3779B97F4A7C15 & MASK) for part in key])
    for _, word in zip(range(pairs), words, strict=False):
        uniform = ((word >> 33 << 8 | word >> 24 & 255) + 0.5) / 2**39
        angle = ((word & 0xFFFFFF) + 0.5 - 2**23) / 2**24 * 2 * np.pi
        yield from np.sqrt(-2 * np.log(uniform)) * np.array([np.cos(angle), np.sin(angle)])


def test_the_plain_generator_gives_xoshiro256pp_known_outputs():
    words = plain_xoshiro([1, 2, 3, 4])
    assert [next(words) for _ in range(3)] == [41943041, 58720359, 3588806011781223]


@given(st.integers(0, 2**70), st.integers(0, 2**45))
def test_the_kernel_matches_the_plain_generator(seed, path):
    fast = normals(seed, "test", np.array([path]), 200)[:, 0]
    np.testing.assert_allclose(fast, list(plain_normals(seed, "test", path, 100)), atol=2e-5)


@given(st.integers(0, 300), st.integers(1, 70))
def test_a_path_does_not_depend_on_the_other_paths(path, rows):
    together = normals(1, "test", np.arange(301), 70)
    np.testing.assert_array_equal(normals(1, "test", np.array([path]), rows)[:, 0], together[:rows, path])


@pytest.mark.slow
def test_the_tails_are_normal_out_to_five_deviations():
    edges = np.array([-np.inf, -5, -4.5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 4.5, 5, np.inf])
    counts = np.zeros(len(edges) - 1)
    for start in range(0, 100_000, 5000):
        numbers = normals(2, "tails", np.arange(start, start + 5000), 1000).astype(np.float32)
        counts += np.diff([np.count_nonzero(numbers < edge) for edge in edges.tolist()])
    assert stats.chisquare(counts, counts.sum() * np.diff(special.ndtr(edges))).pvalue > 1e-4


@pytest.mark.parametrize("transform", [lambda z: z, lambda z: z**2])
@pytest.mark.parametrize("neighbour", ["path", "step", "pair", "seed", "stream"])
def test_neighbours_are_independent(neighbour, transform):
    paths = np.arange(2000)
    base = normals(3, "a", paths, 502)
    other = {
        "path": normals(3, "a", paths + 1, 500),
        "step": base[1:501],
        "pair": base[2:],
        "seed": normals(4, "a", paths, 500),
        "stream": normals(3, "b", paths, 500),
    }[neighbour]
    assert abs(np.corrcoef(transform(base[:500]).ravel(), transform(other).ravel())[0, 1]) < 4.5 / 1000


def test_sums_along_paths_and_across_them_are_normal():
    numbers = normals(5, "sums", np.arange(3000), 3000)
    for axis in (0, 1):
        assert stats.kstest(numbers.sum(axis=axis) / np.sqrt(3000), "norm").pvalue > 1e-4
