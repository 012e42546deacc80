"""One threshold's estimate from its ladder: the curve, its band, and what the rungs warn of."""

import re

import numpy as np

from dfp.methods.capacity.ladder import Ladder, Rung
from dfp.methods.capacity.quadrature import integrate
from dfp.methods.estimate import DIVERGED, STATUSES, Estimate, Split, capped_by_later
from dfp.methods.work import Rounds, call

_NEGLIGIBLE = 0.05  # of P may rest on doubtful rungs, or be in doubt between rungs, in a result that is ok


def conclude(ladder: Ladder) -> Rounds[Estimate]:
    threshold = ladder.barrier.threshold
    record = yield from call(integrate, *ladder.quadrature(), ladder.curves(), ladder.noisy, ladder.independent)
    p, error, lower, upper = record["curves"][:, None]
    p, lower, upper = (np.minimum(each + ladder.below_zero, 1.0) for each in (p, lower, upper))
    # P never falls, and the ladder suits the final time best.
    p, upper = (capped_by_later(each) for each in (p, upper))
    estimate = Estimate.of(p, error if ladder.noisy else None, ladder.spent)
    _pass_on(ladder, estimate)
    _mix_splits(ladder, estimate)

    doubt = ladder.survey()[0].doubt[:, -1].sum()
    noise = np.sqrt(max(error[0, -1] ** 2 - doubt**2, 0.0))
    if p[0, -1] == 0:
        advice = f"P at {threshold:g} is too small to resolve at any likely capacity."
        estimate.flag(estimate.status == ["ok"], "upper-bound", advice)
    elif doubt > _NEGLIGIBLE * p[0, -1] + noise:
        cause = next((f" At some capacities, {refusal}." for refusal in ladder.refused.values()), "")
        advice = (
            f"The integral over the capacity is not settled at {threshold:g}: P may lie anywhere from "
            f"{lower[0, -1]:.2g} to {upper[0, -1]:.2g}.{cause} Check it with auto, which draws the capacity."
        )
        estimate.flag(True, "unreliable", advice)
    if ladder.noisy:
        estimate.lower = np.minimum(estimate.lower, lower)
        # Where the error is mostly doubt, its own bounds say more than a multiple of it does.
        estimate.upper = np.where(error < p / 2, np.maximum(estimate.upper, upper), upper)
    elif estimate.status == ["upper-bound"]:
        estimate.upper = upper
    if ladder.target is not None:
        advice = f"target_cov = {ladder.target:g} was not met before the samples ran out; raise samples."
        estimate.flag(estimate.cov > ladder.target, "target-not-met", advice)
    if ladder.noisy and ladder.spent > ladder.budget:
        estimate.warnings.append(
            f"The random capacity at {threshold:g} took {ladder.spent:,} samples, more than samples = "
            f"{ladder.budget:,}: {ladder.method.name} cannot run on fewer at each of its {len(ladder.rungs)} barriers."
        )
    estimate.notes.append(f"The capacity at {threshold:g} was integrated over {len(ladder.rungs)} fixed barriers.")
    return estimate


def _mix_splits(ladder: Ladder, estimate: Estimate) -> None:
    """Each rung's shares count as much as its P does in the integral."""
    known = np.array([rung.row in rung.run.splits for rung in ladder.rungs])
    if known.any():
        weights = ladder.survey()[0].sensitivity[:, -1] * ladder.final("probability")
        splits = [rung.run.splits[rung.row] for rung in ladder.rungs if rung.row in rung.run.splits]
        estimate.splits[0] = Split.mixed(splits, weights[known])


def doubtful_rungs(ladder: Ladder) -> list[Rung]:
    """Those that are not ok, less the lightest of them, which together carry a negligible part of P."""
    gaps, total = ladder.survey()
    weights = gaps.sensitivity[:, -1] * ladder.final("probability") + gaps.unseen[1:, -1]
    rungs = ladder.rungs
    order = [index for index in np.argsort(weights, kind="stable") if rungs[index].status != "ok"]
    carried = np.cumsum(weights[order])
    return [rungs[index] for index, part in zip(order, carried, strict=True) if part >= _NEGLIGIBLE * total[-1]]


def _pass_on(ladder: Ladder, estimate: Estimate) -> None:
    doubtful = doubtful_rungs(ladder)
    estimate.status = [max((rung.status for rung in doubtful), key=STATUSES.index, default="ok")]
    runs = list({id(rung.run): rung.run for rung in ladder.rungs}.values())
    counted = [run for run in runs if "diverged" in run.details]
    diverged = [int(np.max(run.details["diverged"].values)) for run in counted]
    weighty = {rung.barrier for rung in doubtful}
    for run in runs:
        own = [rung for rung in ladder.rungs if rung.run is run]
        flagged = {rung.barrier for rung in own if rung.status != "ok"}
        for warning in run.warnings:
            text, named = _reworded(warning, [rung.barrier for rung in own], ladder.barrier.threshold)
            general = not named and (not flagged or all(warning in other.warnings for other in runs))
            if (general or weighty & (named or flagged)) and DIVERGED not in warning:
                estimate.warnings.append(text)
    if counted:
        estimate.details["diverged"] = counted[0].details["diverged"]._replace(values=np.array([float(sum(diverged))]))
    if any(rung.status == "diverged" for rung in doubtful):
        estimate.flag_diverged(sum(diverged), np.array([sum(diverged)]), sum(int(run.samples.max()) for run in counted))
    # A note with figures in it speaks of the rungs' barriers, not of the threshold.
    estimate.notes += [note for run in runs for note in run.notes if not re.search(r"\d", note)]


def _reworded(warning: str, barriers: list[float], threshold: float) -> tuple[str, set[float]]:
    """The warning with the threshold in place of a list of `barriers`, and those that it listed."""
    by_word = {f"{barrier:g}": barrier for barrier in barriers}
    one = "(?:" + "|".join(map(re.escape, by_word)) + r")(?!\.?\d|e[-+])"
    found = re.search(rf"\b(?:at|reached|barrier) ({one}(?:(?:, | to ){one})*)", warning)
    if found is None:
        return warning, set()
    named = {by_word[word] for word in re.split(", | to ", found[1])}
    if " to " in found[1]:
        named = {barrier for barrier in barriers if min(named) <= barrier <= max(named)}
    text = f"{warning[: found.start(1)]}{threshold:g} (for some capacities){warning[found.end(1) :]}"
    return text, named
