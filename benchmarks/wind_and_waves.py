"""Wind, waves and vibration at their real durations.

python benchmarks/wind_and_waves.py [PART ...]
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import EXAMPLES, command, example, in_turns, main, report, timed, use_one_core
from scipy import fft, optimize

import dfp

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import fft_models as plain

CASES = ("three-hour-sea", "shaker", "tower-in-wind")


def case(name, **changes):
    return example(f"wind-and-waves/{name}", **changes)


def peak_memory(name, factor, *arguments):
    """Of the command, in megabytes, with a duration that is so many times as long."""
    duration, text = case(name).duration, (EXAMPLES / "wind-and-waves" / f"{name}.toml").read_text()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(text.replace(f"duration = {duration}", f"duration = {factor * duration}"))
        return [command("run", "case.toml", "--overwrite", *arguments, folder=folder)[1] for _ in range(2)][-1]


def crossings():
    for name in CASES:
        for method in ("poisson", "vanmarcke"):
            for factor in (1, 10):
                durations = iter(factor * case(name).duration * (1 + 1e-3 * np.arange(9)))  # nothing is remembered
                seconds, _ = timed(lambda n=name, m=method, d=durations: dfp.solve(case(n, duration=next(d)), m))
                megabytes = peak_memory(name, factor, "--method", method)
                report(f"{name}, {method}, {factor} times the duration", f"{seconds:.2f} s, {megabytes:.0f} MB")


def auto():
    for name in CASES:
        seconds, result = timed(lambda name=name: dfp.solve(case(name), "auto", workers=2), 1)
        report(name, f"{seconds:.1f} s: " + ", ".join(f"{row.probability:.3g} {row.status}" for row in result.rows))


def numpy_peaks(omega, density, points, paths, sides):
    """The response straight from its own spectrum, in single precision, with numbers only where it has variance."""
    rng, band = np.random.default_rng(0), int(np.searchsorted(np.cumsum(density) / density.sum(), 1 - 1e-5))
    sizes, peaks = (np.sqrt(density[:band] * omega[1]) / 2).astype(np.float32), []
    for _ in range(paths // 16):
        numbers = rng.standard_normal((16, 2 * band), np.float32).view(np.complex64)
        histories = fft.irfft(numbers * sizes, points, norm="forward")
        peaks.append(np.maximum(histories.max(axis=1), -histories.min(axis=1)) if sides == 2 else histories.max(axis=1))
    return np.concatenate(peaks)


def sea_density(omega, height=12.0, period=14.0):
    return plain.jonswap(omega, height, period) * np.abs(0.1 * plain.oscillator(omega, 0.35, 0.08)) ** 2


def tower_density(omega):
    heights, band = 4.0 * np.arange(1, 77), omega[omega < 12]
    speeds = 35 * (heights / 304) ** 0.25
    forces = 2 * 137 * speeds * np.sqrt(np.array([plain.kaimal(band, speed, 5.0, 340.0) for speed in speeds]).T)
    gains = band[:, None] ** 2 * plain.receptance(band, *plain.frame_matrices(76, 2e6, 4.8e9, 0.01))[:, -1] * forces
    density = np.einsum("fi,fij,fj->f", gains, plain.wind_coherence(band, heights, speeds, 10.0), gains.conj()).real
    return np.pad(density, (0, len(omega) - len(band)))


def paths():
    """numpy has 32 points in a mean period, which leaves P about 2 % low, and its spectrum is made beforehand."""
    use_one_core()
    for name, density_of, period, sides, count in (
        ("three-hour-sea", sea_density, 16.0, 1, 16_000),
        ("tower-in-wind", tower_density, 4.0, 2, 128_000),
    ):
        problem = case(name, failure={"probabilities": []})
        points = fft.next_fast_len(math.ceil(32 * problem.duration / period), real=True)
        omega = plain.frequencies(points, problem.duration / points)
        density = density_of(omega)
        ours, theirs = in_turns(
            lambda problem=problem, count=count: dfp.solve(problem, "monte-carlo", samples=count, workers=1),
            lambda given=(omega, density, points, count, sides): numpy_peaks(*given),
            rounds=3,
        )
        report(f"{name}: a path, by dfp and by numpy", f"{1e6 * ours / count:.0f} µs, {1e6 * theirs / count:.0f} µs")


def scatter():
    table = np.loadtxt(EXAMPLES / "wind-and-waves" / "sea-states.csv", delimiter=",", skiprows=2)
    omega, counts = np.linspace(1e-3, 4, 8000), table[:, 2] / table[:, 2].sum() * 365.25 * 8
    densities = [sea_density(omega, height, period) for height, period, _ in table]

    def rate(barrier):
        return counts @ [plain.rice(omega, density, 10800.0, barrier) for density in densities]

    report("100-year response by direct quadrature", f"{optimize.brentq(lambda b: rate(b) - 0.01, 5, 60):.3f}")
    for method in ("poisson", "auto"):
        seconds, result = timed(lambda method=method: dfp.solve(case("hundred-years"), method), 1)
        quantile = result.quantiles[0]
        report(f"by {method}", f"{quantile.threshold:.3f} ({quantile.lower} to {quantile.upper}) in {seconds:.1f} s")


def memory():
    for factor in (1, 10):
        megabytes = peak_memory("monopile", factor, "--method", "monte-carlo", "--samples", 128)
        report(f"monopile, {factor} times the duration", f"{megabytes:.0f} MB")


if __name__ == "__main__":
    main([crossings, auto, paths, scatter, memory])
