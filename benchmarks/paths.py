"""What a path and a whole run of every example cost, and dfp beside plain programs that were written for one problem.

python benchmarks/paths.py [PART ...]
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import plain_programs
from common import EXAMPLES, command, example, main, report, use_one_core

import dfp
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.verification import verify_steps
from dfp.dynamics.traits import Traits
from dfp.input.case.sweep import load_cases
from dfp.methods.counting.monte_carlo import shard

CASES = Path(__file__).parent / "cases"
LEAST_SECONDS = 0.3  # of one timing
ROUNDS = 3  # in which dfp and a plain program take turns


def processor_seconds(function, *arguments):
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def examples():
    """The name, file and first load case of each example that needs no external solver."""
    for file in sorted(EXAMPLES.rglob("*.toml")):
        name = file.relative_to(EXAMPLES).with_suffix("").as_posix()
        problem, _ = next(load_cases(dfp.load(file)))
        if problem.structure.has_solver:
            report(name, "needs an external solver")
        else:
            yield name, file, problem


def paths():
    """The processor time of a path of Monte Carlo simulation."""
    use_one_core()
    for name, _, problem in examples():
        setup = verify_steps(prepare_setup(problem))
        system = system_of(setup)
        records = Traits(setup).records
        count = records or system.wide_batch
        shard(setup, 0, count)
        seconds, _ = processor_seconds(shard, setup, 0, count)
        if not records and seconds < LEAST_SECONDS:
            count *= int(LEAST_SECONDS / seconds)
            seconds, _ = processor_seconds(shard, setup, 0, count)
        report(name, f"{1e6 * seconds / count:9.1f} µs {system.steps:9,} steps {system.dimension:8,} normals")


def runs():
    """The whole command, as it is written in the file. Run `paths` first, so that most kernels are compiled."""
    for name, file, _ in examples():
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes = command("run", file, "--out", Path(folder, "results"), folder=folder)
        report(name, f"{seconds:6.1f} s {megabytes:5.0f} MB")


def plain_peaks(batches, count):
    peaks = []
    while sum(map(len, peaks)) < count:
        peaks.append(next(batches))
    return np.concatenate(peaks)


def plain():
    """Each pair must agree on a probability that both can count. dfp's time is that of the whole `dfp.solve`."""
    use_one_core()
    roll = example("wind-and-waves/parametric-roll", excitation={"significant_height": 3.2})
    for program, problem, threshold, count in (
        (plain_programs.mild_roll, roll, 0.1, 32768),
        (plain_programs.slow_drift, dfp.load(CASES / "slow-drift.toml"), 35.0, 8192),
        (plain_programs.monopile, example("wind-and-waves/monopile"), 0.65, 1024),
        (plain_programs.ratcheting_frame, dfp.load(CASES / "ratcheting-frame.toml"), 0.02, 32768),
    ):
        failure = problem.failure.model_copy(update={"thresholds": (threshold,), "probabilities": ()})
        problem = problem.model_copy(update={"failure": failure})
        batches = program(np.random.default_rng(0))
        method = dfp.MonteCarlo(samples=count)
        seconds, peaks = [], []
        for _ in range(ROUNDS):
            ours, result = processor_seconds(lambda p=problem, m=method: dfp.solve(p, m, workers=1))
            theirs, batch_peaks = processor_seconds(plain_peaks, batches, count)
            seconds.append((ours, theirs))
            peaks.append(batch_peaks)
        ours, theirs = 1e6 * np.median(seconds, axis=0) / count
        row, share = result.rows[0], np.mean(np.concatenate(peaks) >= threshold)
        agreement = f"P = {row.probability:.4f} ± {row.std_error:.4f} and {share:.4f}"
        label = f"{program.__name__}: a path, by dfp and by the plain program"
        report(label, f"{ours:.0f} µs, {theirs:.0f} µs; {agreement}")
        assert abs(share - row.probability) < 5 * row.std_error + 0.05 * row.probability


if __name__ == "__main__":
    main([paths, runs, plain])
