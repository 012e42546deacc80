"""The rounds of GE-GDEE: a pilot sets the grids, the ensemble fills them, and each threshold is solved."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, cast

import numpy as np
from pydantic import Field

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.kernels.methods.binning import SUMS
from dfp.methods.approximate.gdee import drift, grids, paired
from dfp.methods.approximate.gdee.density import densities
from dfp.methods.approximate.gdee.grids import GROUPS, NODES
from dfp.methods.approximate.gdee.layout import Layout, layout_from, pilot_shard
from dfp.methods.approximate.gdee.verdict import estimate_of
from dfp.methods.approximate.gdee.weighting import weighted_source
from dfp.methods.approximate.lattice import FINER, Solution, extrapolated
from dfp.methods.estimate import Estimate, Variable, jackknife_error
from dfp.methods.method import MOST_SAMPLES, Approximation, Cost, SamplingMethod
from dfp.methods.work import Call, Record, Reduce, Rounds, Shards, do
from dfp.model.spec import Count

PILOT = 64
_MOST_LEVELS = 8  # more thresholds are interpolated
_LATTICE_ERROR = 0.025  # in the log-odds; seen on linear oscillators, whose drift has no sampling error


class GeGdee(Approximation, SamplingMethod):
    """For one displacement or drift of any structure, from some hundreds of paths.

    The equation's P is weighed against the paths' own count of failures. The error covers sampling, the lattice and
    the reduction to two dimensions, and a result is `ok` only where it should be within a factor of 1.5.

    Args:
        samples: The paths, with the pilot and any training.
        target_cov: Stop sooner, once P has this coefficient of variation.
        pairing: What the response is paired with under a filtered load. "filter" is the paper's, and is unreliable.
        weighted: Draw some paths towards thresholds that plain ones seldom reach, where dfp can steer the structure.

    Example:
        GeGdee(samples=20_000)
    """

    name: ClassVar[str] = "ge-gdee"
    takes_histories: ClassVar[bool] = True
    draws_load: ClassVar[bool] = True

    samples: Count = Field(800, le=MOST_SAMPLES)
    pairing: Literal["effective-diffusion", "filter"] = "effective-diffusion"
    weighted: bool = True

    def check(self, problem: Setup) -> None:
        structure, excitation = problem.structure, problem.excitation
        recorded = Traits(problem).recorded
        self.require_one_response(problem, "auto")
        self.require(Traits(problem).reads_displacements, "a displacement or a drift", "auto")
        least = PILOT if recorded is not None else 2 * PILOT
        paths = self.samples if recorded is None else min(self.samples, len(recorded))
        self.require(paths >= least, f"at least {least} samples", "more, or monte-carlo")
        self.require(problem.observations >= 32, "more than 32 time steps", "a shorter dt")
        if self.pairing == "filter":
            self.require_fixed_load(problem)
            fits = excitation.filter() and excitation.is_separable and structure.inputs == 1 and problem.start == "rest"
            need = "one load from a fixed filter, a start at rest and its own simulations for pairing = 'filter'"
            self.require(bool(fits) and recorded is None, need, "the default pairing")

    def cost(self, problem: Setup) -> Cost:
        base, levels = super().cost(problem), min(len(problem.failure.thresholds), _MOST_LEVELS) + 1
        return Cost(base.seconds + 0.3 * levels, base.memory + 4e7 * levels, base.storage + 2e6 * levels)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        thresholds = np.array(problem.failure.thresholds)
        self.require(thresholds[0] > 0, "thresholds above zero", "monte-carlo")
        levels = (
            thresholds if len(thresholds) <= _MOST_LEVELS else np.linspace(thresholds[0], thresholds[-1], _MOST_LEVELS)
        )
        shards = Shards.costing(path_seconds(problem), first=256)
        pilot = yield from do(Reduce(pilot_shard, (problem,), PILOT, shards))
        layout = layout_from(problem, pilot)
        # Histories that already exist can serve both the pilot and the grids.
        spent = PILOT if Traits(problem).recorded is None else 0
        shard: Callable[..., Record] = grids.grid_shard
        solver, given = solve_level, cast(Any, spent)
        if self.pairing == "filter":
            layout, shard, solver = paired.paired_layout(problem, layout), paired.paired_shard, solve_paired_level
        elif self.weighted:
            plain = Reduce(shard, (problem, layout, levels, given), self.samples - spent, shards, grids.merge)
            source, layout, training = yield from weighted_source(problem, layout, levels, pilot, plain)
            spent += training
            shard, given = (grids.weighted_shard, source) if source else (shard, given)

        def estimate_from(paths: int) -> Rounds[Estimate]:
            total = yield from do(Reduce(shard, (problem, layout, levels, given), paths, shards, grids.merge))
            calls = [Call(solver, (problem, layout, total, paths, index, b)) for index, b in enumerate(levels)]
            if self.pairing == "filter":
                return estimate_of(problem, levels, total, paths, (yield calls), None)
            *records, fields = yield [*calls, Call(describe_fields, (problem, layout, total, paths))]
            estimate = estimate_of(problem, levels, total, paths, records, fields)
            estimate.details |= _details(layout, levels, fields)
            estimate.details |= densities(layout, problem.observation_times, levels, fields, records)
            return estimate

        return (yield from self.to_target(estimate_from, shards, least=384, spent=spent))


def solve_level(problem: Setup, layout: Layout, total: Record, paths: int, index: int, threshold: float) -> Record:
    time, sums, lagged = problem.observation_times, grids.by_group(total, layout, index), total["lagged"]
    whole, added = sums.sum(axis=0), drift.added_diffusion(problem, layout, lagged.sum(axis=0))

    effective_size = grids.effective_size(total, layout, index)

    def model_of(own: Array) -> drift.EstimatedDrift:
        return drift.EstimatedDrift(problem, layout, own, added, paths, effective_size)

    def solved(model: drift.EstimatedDrift, resolution: float, limit_states: bool = False) -> Solution:
        return drift.solve(model, threshold, total["at_edges"], resolution, limit_states)

    # A drift that includes the load is rougher, and needs finer steps.
    usual, cheap = (FINER, 1.0) if added.any() else (1.0, 0.5)
    model = model_of(whole)
    fine = solved(model, FINER * usual, limit_states=True)
    coarse, rough = (solved(model, resolution).failed_by(time) for resolution in (usual, cheap))
    failed = extrapolated(fine.failed_by(time), coarse)
    # While the lattice's error is a modest factor, it is the same in every replicate, and a cheap one serves.
    if not 0.6 * coarse[-1] <= rough[-1] <= 2 * coarse[-1]:
        cheap, rough = usual, coarse
    scatter = jackknife_error([solved(model_of(whole - group), cheap).failed_by(time) for group in sums])
    factor = (failed * (1 - failed) + 1e-300) / (rough * (1 - rough) + 1e-300)
    error = np.hypot(scatter * np.clip(factor, 0.2, 5), _LATTICE_ERROR * failed * (1 - failed))
    return {"failed": failed, "error": error} | fine.density()


def solve_paired_level(
    problem: Setup, layout: Layout, total: Record, paths: int, index: int, threshold: float
) -> Record:
    both = [grids.by_group(total, layout, index, prefix) for prefix in paired.PREFIXES]

    def curve(kept: Array) -> Array:
        sums = [grids.unfolded(each[kept].sum(axis=0), layout) for each in both]
        return paired.solve_paired(problem, layout, sums, threshold, paths)

    groups = np.arange(GROUPS)
    return {"failed": curve(groups), "error": jackknife_error([curve(groups[groups != group]) for group in groups])}


def describe_fields(problem: Setup, layout: Layout, total: Record, paths: int) -> Record:
    """The merged grids, and the drift and the density of all paths, as if there were no barrier."""
    moments = grids.by_level(total, layout)
    sums = moments.sum(axis=0)
    added = drift.added_diffusion(problem, layout, total["lagged"].sum(axis=0))
    model = drift.EstimatedDrift(
        problem, layout, sums, added, paths, grids.effective_size(total, layout, len(total["failures"]))
    )
    counts = sums[0, layout.x_scale > 0.7 * layout.x_scale.max()].sum(axis=(0, 2))
    centred = NODES - np.average(NODES, weights=counts)
    excess = np.average(centred**4, weights=counts) / np.average(centred**2, weights=counts) ** 2 - 3
    free = drift.solve(model, None, total["at_edges"], 0.7, limit_states=True)
    fields = {"moments": moments, "drift": model.field.at_nodes(), "diffusion": model.diffusion(layout.middles)}
    phase = layout.frequency * problem.observation_times[1] * (not problem.is_continuous)
    return fields | {"added": added, "excess": excess, "phase": phase} | free.density()


def _details(layout: Layout, levels: Array, fields: Record) -> dict[str, Variable]:
    nodes = ("slab", "node_x", "node_v")
    scales = {name: getattr(layout, name) for name in ("x_centre", "x_scale", "v_centre", "v_scale", "a_scale")}
    return {
        "slab": Variable(("slab",), layout.middles, "middle of the time slab"),
        "node_x": Variable(("node_x",), NODES, "(x - x_centre) / x_scale"),
        "node_v": Variable(("node_v",), NODES, "(v - v_centre) / v_scale"),
        "passed": Variable(("passed",), np.append(0.0, levels), "highest level that the path had passed"),
        "sum": Variable(("sum",), SUMS, "what is summed, in scaled units"),
        "moments": Variable(("passed", "sum", *nodes), fields["moments"], "the conditional-moment grids"),
        "drift": Variable(nodes, fields["drift"], "drift of v, from all paths"),
        "diffusion": Variable(("slab",), fields["diffusion"], "diffusion of v"),
        **{
            name: Variable(("slab",), values, "{1} of {0} in the grids".format(*name.split("_")))
            for name, values in scales.items()
        },
    }
