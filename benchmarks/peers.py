"""dfp beside JAX, diffrax, OpenSeesPy and OpenTURNS, on one core: python benchmarks/peers.py [PART]...

Needs the peers extra. Every answer is checked against dfp's before a ratio is printed.
On a processor with AVX-512, these settings keep both dfp and JAX to AVX2:

    NUMBA_CPU_NAME=znver3 NUMBA_CPU_FEATURES= XLA_FLAGS=--xla_cpu_max_isa=AVX2
"""

import functools
import math

import numpy as np
from common import EXAMPLES, example, in_turns, main, report, timed, use_one_core

import dfp
from dfp.dynamics.external.user_code import resolve
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup

SCAN, DIFFRAX = {"JAX scan": "with_scan"}, {"diffrax": "with_diffrax"}


def check_agreement(label, p, error, row, tolerance=0.03):
    if abs(p - row.probability) > 4 * math.hypot(error, row.std_error) + tolerance * row.probability:
        raise SystemExit(f"{label} gives {p:.3e} ± {error:.1e}, but dfp gives {row.probability:.3e}")


def against_jax(problem, dfp_paths, batches, checked_paths, models):
    import jax
    import jax.numpy as jnp
    import jax_models

    def repeated(run, calls):
        return np.concatenate([run(jax.random.key(seed)) for seed in range(calls)])

    def dfp_run():
        return dfp.solve(problem, "monte-carlo", samples=dfp_paths, workers=1)

    row, peers = dfp_run().rows[0], {}
    for name, model in models.items():
        build = getattr(jax_models, model)
        for dtype in (jnp.float64, jnp.float32):
            trials = []
            for batch in batches:
                run = build(problem, batch, dtype)
                trials.append(
                    (timed(lambda run=run: run(jax.random.key(0)).block_until_ready())[0] / batch, batch, run)
                )
            _, batch, run = min(trials, key=lambda trial: trial[0])
            calls = -(-checked_paths // batch)
            peaks = repeated(run, calls)
            p, label = np.mean(peaks >= row.threshold), f"{name}, {dtype.__name__}, best of its batch sizes"
            check_agreement(label, p, math.sqrt(p * (1 - p) / len(peaks)), row)
            peers[label] = batch * calls, functools.partial(repeated, run, calls)
    dfp_seconds, *theirs = in_turns(dfp_run, *(run for _, run in peers.values()))
    dfp_seconds /= dfp_paths
    report("dfp, the whole of dfp.solve", f"{dfp_seconds * 1e6:8.2f} µs a path")
    for (label, (paths, _)), seconds in zip(peers.items(), theirs, strict=True):
        report(label, f"{seconds / paths * 1e6:8.2f} µs, {seconds / paths / dfp_seconds:.1f} times")


def frame():
    against_jax(example("frame-white-noise"), 50_000, (64, 128, 256, 1024), 2048, SCAN | DIFFRAX)


def duffing():
    against_jax(example("duffing-strong"), 3_000_000, (256, 1024, 4096), 200_000, SCAN | DIFFRAX)


def kanai_tajimi():
    against_jax(example("frame-kanai-tajimi"), 50_000, (64, 128, 256, 1024), 2048, SCAN)


def damped_building():
    problem = example("buildings/damped-building")
    against_jax(problem, 50_000, (128, 256, 1024), 8192, {"JAX scan": "damped_building"})


def opensees():
    outside = dfp.load(EXAMPLES / "models" / "opensees-frame.toml")
    solver, loads = resolve(outside.structure.function), dfp.sample_loads(outside, 16).values
    seconds, theirs = timed(lambda: [solver(load, 0.01, **outside.structure.parameters)[:, 0] for load in loads], 1)
    law = dfp.BoucWen(alpha=0.04, beta=15, gamma=150, d_nu=1000, d_eta=1000)
    problem = example("frame-white-noise", structure={"hysteresis": law}, substeps=1)
    system = System(prepare_setup(problem))
    ours = system.histories(system.seeded("ensemble", np.arange(16)))[:, 0].T
    if (difference := np.median(np.abs(np.abs(theirs).max(axis=1) / np.abs(ours).max(axis=1) - 1))) > 0.03:
        raise SystemExit(f"OpenSees peaks differ from dfp's by {difference:.1%} under the same loads")
    dfp_seconds = timed(lambda: dfp.solve(problem, "monte-carlo", samples=50_000, workers=1))[0] / 50_000
    report("dfp, the frame without pinching", f"{dfp_seconds * 1e6:8.2f} µs a path")
    report(
        f"OpenSeesPy (peaks within {difference:.1%})",
        f"{seconds / 16 * 1e6:8.0f} µs, {seconds / 16 / dfp_seconds:,.0f} times",
    )


def subset():
    """OpenTURNS gets dfp's own compiled, vectorised model, so that only the methods differ."""
    import openturns as ot

    problem = example("duffing-rare", failure={"thresholds": [3.061862]}, substeps=1)
    system, threshold, ours, theirs = System(prepare_setup(problem)), problem.failure.thresholds[0], [], []

    def peaks(noise):
        return np.abs(system.histories(system.given(np.asarray(noise).T))[:, 0]).max(axis=0)[:, None].astype(float)

    model = ot.PythonFunction(system.dimension, 1, func_sample=peaks)
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(system.dimension))), ot.Greater(), threshold
    )

    def run_dfp():
        ours.append(dfp.solve(problem, {"steered-sampling": {"target_cov": 0.1}}, seed=len(ours), workers=1).rows[0])

    def run_peer():
        algorithm = ot.SubsetSampling(event)
        algorithm.setBlockSize(2500)
        algorithm.setMaximumOuterSampling(2)
        algorithm.run()
        theirs.append(
            (algorithm.getResult().getProbabilityEstimate(), algorithm.getResult().getCoefficientOfVariation())
        )

    dfp_seconds, peer = in_turns(run_dfp, run_peer, rounds=40)
    estimates, claimed = np.array(theirs).T
    check_agreement("OpenTURNS", estimates.mean(), estimates.std() / math.sqrt(len(estimates)), ours[0])
    dfp_scatter = np.log([row.probability for row in ours]).std(ddof=1)
    report("dfp steered-sampling, guide included", f"{dfp_seconds:.2f} s, with a scatter of {dfp_scatter:.1%}")
    # Its own error estimate leaves out the correlation between levels.
    for basis, cov in (("its scatter", np.log(estimates).std(ddof=1)), ("its own error estimate", claimed.mean())):
        needed = peer * (cov / 0.1) ** 2
        report(
            f"OpenTURNS, scaled to 10 % from {basis}, {cov:.0%}", f"{needed:.1f} s, {needed / dfp_seconds:.0f} times"
        )


if __name__ == "__main__":
    use_one_core()
    main([frame, duffing, kanai_tajimi, damped_building, opensees, subset])
