"""The GE-GDEE method: pilot paths scale the grids, the ensemble fills them, and each threshold is solved."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from dfp.arrays import Array, Times
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.kernels.methods.binning import SUMS
from dfp.methods.approximate.gdee import equation, grids, paired
from dfp.methods.approximate.gdee.error_model import estimate_of
from dfp.methods.approximate.gdee.grids import GROUPS, NODES, Levels, PathSampler, Sums
from dfp.methods.approximate.gdee.layout import Layout, layout_from, pilot_shard
from dfp.methods.approximate.gdee.weighting import choose_sampler
from dfp.methods.approximate.lattice import FINER, Solution, richardson
from dfp.methods.estimate import TINY, Estimate, Variable, jackknife_error
from dfp.methods.method import MAX_SAMPLES, Approximation, Cost, SamplingMethod
from dfp.methods.sizing import FEW_GROUPS_MARGIN
from dfp.methods.work import Call, Record, Reduce, Rounds, Shards, do
from dfp.model.spec import Count

_PILOT_PATHS = 64  # give the scales of the grids to about a tenth
_LEAST_PATHS = 384  # that are reported, if there is a target
_LEAST_STEPS = 32  # fewer leave the time slabs without steps to estimate a drift from
_FIRST_SHARD_PATHS = 256  # every shard returns whole grids, so smaller ones cost more to merge than to run
_LEVEL_COST = Cost(seconds=0.3, memory=4e7, storage=2e6)  # forecast for the grids and the equation of one level
_CHEAP_RATIOS = (0.6, 2.0)  # of a cheap lattice's P to the usual one's, between which it serves for the jackknife
_MOST_RESCALING = 5.0  # of that jackknife's error to the final P; early on, the ratio of two tiny P means little
_STRONG_SHARE = 0.7  # of the largest scale: the slabs above it are the strong motion, whose shape decides P
_DENSITY_RESOLUTION = 0.7  # of the lattice without barriers, whose density is only drawn
_MOST_LEVELS = 8  # more thresholds are interpolated
_LATTICE_ERROR = 0.025  # in the log-odds; seen on linear oscillators, whose drift has no sampling error


class GeGdee(Approximation, SamplingMethod):
    """For one displacement or drift of any structure, from some hundreds of paths.

    The equation's P is weighed against the paths' count of failures. The error covers sampling, the lattice and
    the reduction to two dimensions, and a result is `ok` only where it should be within a factor of 1.5.

    Args:
        samples: The paths, with the pilot and any training.
        target_cov: The coefficient of variation that is wanted of P. A pilot finds how many paths it takes.
        pairing: What the response is paired with under a filtered load. "filter" is the paper's, and is unreliable.
        weighted: Draw some paths towards thresholds that plain ones seldom reach, where dfp can steer the structure.

    Example:
        GeGdee(samples=20_000)
    """

    name: ClassVar[str] = "ge-gdee"
    takes_histories: ClassVar[bool] = True
    takes_random_load: ClassVar[bool] = True

    samples: Count = Field(800, le=MAX_SAMPLES)
    pairing: Literal["effective-diffusion", "filter"] = "effective-diffusion"
    weighted: bool = True

    def check(self, problem: Setup) -> None:
        self.require(not Traits(problem).mechanics.depends_on_time, "a structure that does not read p.t", "auto")
        structure = problem.structure
        excitation = problem.excitation
        recorded = Traits(problem).recorded
        self.require_one_response(problem, "auto")
        self.require(Traits(problem).reads_displacements, "a displacement or a drift", "auto")
        least = _PILOT_PATHS if recorded is not None else 2 * _PILOT_PATHS
        paths = self.samples if recorded is None else min(self.samples, len(recorded))
        self.require(paths >= least, f"at least {least} samples", "more, or monte-carlo")
        self.require(problem.observations >= _LEAST_STEPS, f"more than {_LEAST_STEPS} time steps", "a shorter dt")
        if self.pairing == "filter":
            self.require_fixed_load(problem)
            fits = excitation.filter() and excitation.is_separable and structure.inputs == 1 and problem.start == "rest"
            need = "one load from a fixed filter, a start at rest and its own simulations for pairing = 'filter'"
            self.require(bool(fits) and recorded is None, need, "the default pairing")

    def unused_options(self, problem: Setup) -> dict[str, str]:
        if self.weighted and self.pairing == "filter":
            return {"weighted": "pairing = 'filter' takes only plain paths"}
        if self.weighted and not Traits(problem).is_resumable:
            return {"weighted": "dfp cannot steer a structure that it does not integrate"}
        return {}

    def cost(self, problem: Setup) -> Cost:
        base = super().cost(problem)
        levels = min(len(problem.failure.thresholds), _MOST_LEVELS) + 1
        return base.plus(_LEVEL_COST, levels)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        thresholds = np.array(problem.failure.thresholds)
        self.require(thresholds[0] > 0, "thresholds above zero", "monte-carlo")
        levels = thresholds
        if len(thresholds) > _MOST_LEVELS:
            levels = np.linspace(thresholds[0], thresholds[-1], _MOST_LEVELS)
        shards = Shards.for_cost(path_seconds(problem), first=_FIRST_SHARD_PATHS)
        pilot = yield from do(Reduce(pilot_shard, (problem,), _PILOT_PATHS, shards))
        layout = layout_from(problem, pilot)
        # Histories that already exist can serve both the pilot and the grids.
        spent = _PILOT_PATHS if Traits(problem).recorded is None else 0
        shard: Callable[..., Record] = grids.grid_shard
        solver = solve_level
        paths_from: int | PathSampler = spent  # the index of the first plain path, or a sampler of weighted ones
        if self.pairing == "filter":
            layout = paired.paired_layout(problem, layout)
            shard = paired.paired_shard
            solver = solve_paired_level
        elif self.weighted:
            plain = Reduce(shard, (problem, layout, levels, paths_from), self.samples - spent, shards, grids.merge)
            sampler, layout, training = yield from choose_sampler(problem, layout, levels, pilot, plain)
            spent += training
            if sampler:
                shard = grids.weighted_shard
                paths_from = sampler

        def estimate_from(problem: Setup, paths: int) -> Rounds[Estimate]:
            total = yield from do(Reduce(shard, (problem, layout, levels, paths_from), paths, shards, grids.merge))
            calls = [Call(solver, (problem, layout, total, paths, index, level)) for index, level in enumerate(levels)]
            if self.pairing == "filter":
                return estimate_of(problem, levels, total, paths, (yield calls), None)
            *records, fields = yield [*calls, Call(describe_fields, (problem, layout, total, paths))]
            estimate = estimate_of(problem, levels, total, paths, records, fields)
            estimate.details |= _grid_variables(layout, levels, fields)
            estimate.details |= equation.density_variables(layout, problem.observation_times, levels, fields, records)
            return estimate

        stages = self.two_stages(problem, estimate_from, shards, _LEAST_PATHS, spent)
        return (yield from replace(stages, margin=FEW_GROUPS_MARGIN).run())


def solve_level(problem: Setup, layout: Layout, total: Record, paths: int, index: int, threshold: float) -> Record:
    """P over time for one level, with its jackknife and lattice errors, and the survivors' density."""
    time = problem.observation_times
    groups = grids.sums_by_group(total, layout, index)
    whole = groups.sum(axis=0)
    added = equation.added_diffusion(problem, layout, total["lagged"].sum(axis=0))
    effective_counts = grids.effective_counts(total, layout, index)

    def fit(sums: Sums) -> equation.EstimatedDiffusion:
        return equation.EstimatedDiffusion(problem, layout, sums, added, paths, effective_counts)

    def solve(model: equation.EstimatedDiffusion, resolution: float, keep_density: bool = False) -> Solution:
        return equation.solve(model, threshold, total["at_edges"], resolution, keep_density)

    # A drift that includes the load is rougher, and needs finer steps.
    resolution, jackknife_resolution = (FINER, 1.0) if added.any() else (1.0, 0.5)
    model = fit(whole)
    fine = solve(model, FINER * resolution, keep_density=True)
    coarse = solve(model, resolution).failed_by(time)
    failed = richardson(fine.failed_by(time), coarse)

    # While the lattice's error is a modest factor, it is the same in every replicate, and a cheap lattice serves.
    cheap = solve(model, jackknife_resolution).failed_by(time)
    if not _CHEAP_RATIOS[0] * coarse[-1] <= cheap[-1] <= _CHEAP_RATIOS[1] * coarse[-1]:
        jackknife_resolution = resolution
        cheap = coarse
    scatter = jackknife_error([solve(fit(whole - group), jackknife_resolution).failed_by(time) for group in groups])
    rescaling = (failed * (1 - failed) + TINY) / (cheap * (1 - cheap) + TINY)
    error = np.hypot(
        scatter * np.clip(rescaling, 1 / _MOST_RESCALING, _MOST_RESCALING), _LATTICE_ERROR * failed * (1 - failed)
    )
    return {"failed": failed, "error": error} | fine.density()


def solve_paired_level(
    problem: Setup, layout: Layout, total: Record, paths: int, index: int, threshold: float
) -> Record:
    both = [grids.sums_by_group(total, layout, index, prefix) for prefix in paired.PREFIXES]

    def curve(kept: Annotated[Array, "group"]) -> Times:
        sums = [grids.with_mirror_image(grid[kept].sum(axis=0), layout) for grid in both]
        return paired.solve_paired(problem, layout, sums, threshold, paths)

    groups = np.arange(GROUPS)
    return {"failed": curve(groups), "error": jackknife_error([curve(groups[groups != group]) for group in groups])}


def describe_fields(problem: Setup, layout: Layout, total: Record, paths: int) -> Record:
    """The merged grids, and the drift and the density of all paths, as if there were no barrier."""
    moments = grids.sums_by_level(total, layout)
    sums = moments.sum(axis=0)
    added = equation.added_diffusion(problem, layout, total["lagged"].sum(axis=0))
    model = equation.EstimatedDiffusion(
        problem, layout, sums, added, paths, grids.effective_counts(total, layout, len(total["failures"]))
    )
    counts = sums[0, layout.x_scale > _STRONG_SHARE * layout.x_scale.max()].sum(axis=(0, 2))
    centred = NODES - np.average(NODES, weights=counts)
    excess_kurtosis = np.average(centred**4, weights=counts) / np.average(centred**2, weights=counts) ** 2 - 3
    unbounded = equation.solve(model, None, total["at_edges"], _DENSITY_RESOLUTION, keep_density=True)
    fields = {"moments": moments, "drift": model.field.at_nodes(), "diffusion": model.diffusion(layout.middles)}
    phase = np.array(0.0 if problem.is_continuous else layout.frequency * problem.observation_times[1])
    return fields | {"added": added, "excess": excess_kurtosis, "phase": phase} | unbounded.density()


def _grid_variables(layout: Layout, levels: Levels, fields: Record) -> dict[str, Variable]:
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
