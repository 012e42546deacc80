"""The way that `auto` takes to a rare failure of a general structure: it starts with chains, and then decides.

Learned sampling and subset simulation both begin with a small subset simulation. Its P shows which of them, or
counting, will be quickest. A training that turns out poorly is given up in time, and subset simulation continues from
the same chains.
"""

import math
from collections.abc import Callable

from dfp.dynamics.setup import Setup
from dfp.errors import NotApplicable
from dfp.methods.candidates import subset_needs
from dfp.methods.counting.monte_carlo import MonteCarlo
from dfp.methods.estimate import Estimate
from dfp.methods.importance.learned.exploration import Exploration
from dfp.methods.importance.learned.learning import LearnedSampling, forecast
from dfp.methods.importance.learned.passes import RIVAL_SHARE, Needs
from dfp.methods.markov.subset import Subset
from dfp.methods.work import Rounds

_LEAST_SUBSET_SAMPLES = 500  # fewer add nothing to the chains that there are

Attempt = tuple[Estimate, str, str]  # with the name of the method that gave it, and the reason for that method


def by_chains(
    learned: LearnedSampling, subset: Subset | None, problem: Setup, counting_seconds: Callable[[float], float]
) -> Rounds[Attempt | None]:
    """None if no control can act on this load. `counting_seconds` gives the time that counting takes at some P."""
    assert learned.target_cov is not None
    try:
        exploration = yield from learned.explore(problem)
    except NotApplicable:
        return None
    run = exploration.run
    resolved = exploration.probabilities[exploration.probabilities > 0]
    probability = resolved.min() if len(resolved) == len(exploration.probabilities) else run.smallest_probability
    decades = max(-math.log10(probability), 1.0)
    remaining = learned.samples - exploration.spent

    expected = forecast(exploration.problem, decades, learned.target_cov**-2, learned.samples)
    training = Needs(expected.seconds - expected.exploring, expected.paths - exploration.spent)
    rival = subset_needs(problem, decades, learned.target_cov) if subset else None
    if counting_seconds(probability) < min(training.seconds, rival.seconds if rival else math.inf):
        estimate = yield from MonteCarlo(samples=remaining, target_cov=learned.target_cov).run(problem)
        estimate.samples += exploration.spent
        return estimate, MonteCarlo.name, "failures are common enough to count"

    spent = exploration.spent
    reason = "it is quicker here than training a control"
    is_worth_training = (
        rival is None
        or rival.paths > remaining
        or not len(resolved)
        or (training.seconds < rival.seconds and expected.first_pass < RIVAL_SHARE * rival.seconds)
    )
    if is_worth_training:
        sampled, spent = yield from learned.continue_from(exploration, rival)
        if sampled is not None:
            return sampled, learned.name, "a control can be learned"
        reason = "the control that was trained was too poor"
    assert subset is not None
    return (yield from _continue_by_subset(subset, problem, exploration, spent)), subset.name, reason


def _continue_by_subset(subset: Subset, problem: Setup, exploration: Exploration, spent: int) -> Rounds[Estimate]:
    if exploration.schedule.has_windows:  # its chains ran in one window only
        estimate = yield from subset.model_copy(update={"samples": max(subset.samples - spent, 1)}).run(problem)
        estimate.samples += spent
        return estimate
    if subset.samples - spent < _LEAST_SUBSET_SAMPLES:
        estimate = subset.pooled([exploration.run], spent)
        subset.flag_missed_target(estimate)
        return estimate
    return (yield from subset.continue_from(problem, exploration.run, spent))
