"""Errors, efficiency and coverage over many seeds: python benchmarks/verification accuracy [PART]..."""

import dataclasses

import numpy as np
from common import EXAMPLES, example, main, report

import dfp
from dfp.dynamics.external.user_code import resolve
from dfp.validation.suite import references


def truths(case):
    return np.array([row.probability for row in references() if (row.case, row.quantity) == (case, "truth")])


@dataclasses.dataclass
class Runs:
    """Arrays are (seed, threshold)."""

    p: np.ndarray
    error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    samples: np.ndarray
    flagged: np.ndarray

    def unit_cov(self):
        return self.p.std(axis=0, ddof=1) / self.p.mean(axis=0) * np.sqrt(self.samples.mean(axis=0))


def over_seeds(problem, method, seeds, **options):
    problem = problem.model_copy(update={"sweep": {"seed": list(range(1, seeds + 1))}})
    rows = dfp.solve(problem, {method: options}).rows
    table = [(r.probability, r.std_error, r.lower, r.upper, r.samples, r.status != "ok") for r in rows]
    return Runs(*np.array(table).T.reshape(6, seeds, -1))


def listed(values, style):
    return "  ".join(format(value, style) for value in values)


def report_errors(label, runs, truth):
    truth = truth[: runs.p.shape[1]]
    report(f"{label}: rms error", listed(np.sqrt(np.mean((runs.p / truth - 1) ** 2, axis=0)), ".1%"))
    report("    mean error", listed(runs.p.mean(axis=0) / truth - 1, "+.1%"))
    report("    reported error / scatter", listed(np.sqrt(np.mean(runs.error**2, 0)) / runs.p.std(0, ddof=1), ".2f"))
    report("    marked unreliable", listed(runs.flagged.mean(axis=0), ".0%"))


def gdee():
    for case in ("frame-white-noise", "frame-kanai-tajimi"):
        report_errors(f"{case}, 10 seeds of 800", over_seeds(example(case), "ge-gdee", 10), truths(case))
        report_errors(
            f"{case}, 4 seeds of 20,000", over_seeds(example(case), "ge-gdee", 4, samples=20_000), truths(case)
        )
    paired = over_seeds(example("frame-kanai-tajimi"), "ge-gdee", 10, pairing="filter")
    report_errors("frame-kanai-tajimi, filter pairing, 10 seeds of 800", paired, truths("frame-kanai-tajimi"))


def gdee_weighted():
    problem, truth = example("frame-white-noise", failure={"thresholds": [0.30]}), 3.35e-7  # from part frame-tail
    for weighted in (True, False):
        results = [dfp.solve(problem, dfp.GeGdee(samples=20_000, weighted=weighted), seed=seed) for seed in range(1, 7)]
        ratios = (
            np.array([(result.rows[0].probability, result.details().solved_probability[0]) for result in results])
            / truth
        )
        report(f"weighted = {weighted}: ratios to the truth", listed(ratios[:, 0], ".2f"))
        report("    of the equation alone", listed(ratios[:, 1], ".2f"))
        report("    reported errors", listed([result.rows[0].std_error / truth for result in results], ".2f"))


def gdee_elsewhere():
    other_frame = example(
        "frame-kanai-tajimi",
        structure={"stiffness": [1.6e8, 1.5e8, 1.4e8, 1.2e8, 1.0e8, 0.8e8], "mass": 2.2e5},
        excitation=dfp.CloughPenzien(
            omega=11,
            zeta=0.5,
            omega_f=1.2,
            zeta_f=0.6,
            intensity=0.03,
            envelope={"kind": "gamma", "scale": 0.6, "power": 1, "decay": 0.22},
        ),
        failure={"at": 6, "thresholds": [0.09, 0.12, 0.15]},
    )
    fifth = example(
        "frame-kanai-tajimi", failure={"response": "drift", "at": 5, "thresholds": [0.015, 0.02, 0.03, 0.05]}
    )
    for label, problem in (("six tapered storeys, Clough-Penzien", other_frame), ("fifth storey's drift", fifth)):
        truth = np.array([row.probability for row in dfp.solve(problem, "monte-carlo", samples=300_000).rows])
        report(f"{label}: monte-carlo, 300,000 paths", listed(truth, ".3g"))
        report_errors("    10 seeds of 800", over_seeds(problem, "ge-gdee", 10), truth)
        report_errors("    2 seeds of 20,000", over_seeds(problem, "ge-gdee", 2, samples=20_000), truth)


def efficiency():
    """Unit c.o.v.: the scatter over seeds, over the mean, times the root of the simulations spent."""
    for method in ("importance-sampling", "domain-decomposition"):
        runs = over_seeds(
            example("linear-oscillator", failure={"thresholds": [0.0224, 0.04]}), method, 200, samples=128
        )
        report(f"{method} at 3e-3 and 9e-11, 200 seeds", listed(runs.unit_cov(), ".2f"))
    for dt in (0.05, 0.0125):
        runs = over_seeds(example("duffing-rare", dt=dt), "steered-sampling", 30, samples=2048)
        report(f"steered-sampling on duffing-rare, dt = {dt}, 30 seeds", listed(runs.unit_cov(), ".2f"))
        report("    mean", listed(runs.p.mean(axis=0), ".3e"))


def frame_tail():
    problem = example("frame-white-noise", failure={"thresholds": [0.3]})
    for method, samples in (("steered-sampling", 10_000), ("subset", 25_000)):
        runs = over_seeds(problem, method, 40, samples=samples)
        mean, error = runs.p.mean(), runs.p.std(ddof=1) / np.sqrt(40)
        report(f"{method} at 0.30 m, 40 seeds of {samples:,}", f"{mean:.3e} ± {error:.1e}")
        report("    unit c.o.v.", listed(runs.unit_cov(), ".1f"))
        report("    intervals that hold that mean", f"{np.mean((runs.lower <= mean) & (mean <= runs.upper)):.0%}")


def coverage():
    """How often, over 200 seeds, the 95 % interval holds the reference."""
    trials = [
        ("monte-carlo", "duffing-strong", 0, 10_000),
        ("importance-sampling", "linear-oscillator", 2, 256),
        ("domain-decomposition", "linear-oscillator", 2, 256),
        ("subset", "duffing-rare", 0, 30_000),
        ("steered-sampling", "duffing-rare", 2, 1024),
        ("auto", "duffing-rare", 0, 100_000),
    ]
    for method, case, index, samples in trials:
        problem, truth = example(case), truths(case)[index]
        problem = example(case, failure={"thresholds": [problem.failure.thresholds[index]]})
        runs = over_seeds(problem, method, 200, samples=samples)
        report(
            f"{method} at {truth:.2g}, {samples:,} samples",
            f"{np.mean((runs.lower <= truth) & (truth <= runs.upper)):.1%}",
        )


def opensees():
    """800 exported loads run in OpenSees, imported again, against dfp's own frame."""
    outside = dfp.load(EXAMPLES / "models" / "opensees-frame.toml")
    solver, parameters = resolve(outside.structure.function), outside.structure.parameters
    first_floor = [solver(load, outside.dt, **parameters)[:, 0] for load in dfp.sample_loads(outside, 800).values]
    histories = dfp.Histories(values=first_floor, symmetric=True)
    imported = dfp.solve(dfp.Problem(**dict(outside) | {"structure": histories}), "ge-gdee")
    hysteresis = dfp.BoucWen(alpha=0.04, beta=15, gamma=150, d_nu=1000, d_eta=1000)
    built_in = example(
        "frame-white-noise", structure={"hysteresis": hysteresis}, failure={"thresholds": outside.failure.thresholds}
    )
    for label, result in (
        ("ge-gdee from 800 OpenSees histories", imported),
        ("monte-carlo, 400,000 paths", dfp.solve(built_in, "monte-carlo", samples=400_000)),
    ):
        report(label, "  ".join(f"{row.probability:.3e} ± {row.std_error:.1e}" for row in result.rows))


if __name__ == "__main__":
    main([gdee, gdee_weighted, gdee_elsewhere, efficiency, frame_tail, coverage, opensees])
