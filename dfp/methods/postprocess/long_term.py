"""The annual probability of failure over weighted load cases, with each one's share.

Each load case comes n times a year and fails with its own P. Failures then come at the rate Σ n P, and the chance of
at least one in t years is 1 − exp(−t Σ n P).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.ensemble import with_case_seed
from dfp.dynamics.rough_probability import is_bounded, log_crossings
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.dynamics.weighted_cases import LongTerm
from dfp.methods.estimate import CURVES, STATUSES, Estimate, Variable, listed
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.work import Rounds, together

_FIRST_COV, _LOOSEST_COV = 0.25, 0.5  # of a load case, before its share is known, and ever
_LEADING = 0.9  # of Rice's total: these load cases come first, and show what is negligible in the others
_DROPPED = 0.02  # of the target: what the bounds of all the load cases that get no paths may add to Rice's total
_NEGLIGIBLE = 0.2  # likewise, of those whose paths stop at a bound
_BOUND_MARGIN = 2.0  # on Rice's bound, whose spectrum is coarse
_SLIGHT = 0.1  # of the total: doubtful load cases that may add less than this do not spoil it
_DOUBTFUL = ("upper-bound", "unreliable", "diverged")
_MOST_PASSES = 3
_LISTED_SHARE = 1e-4

# Runs a method on one load case at ascending thresholds, where any P below the last argument needs only a bound.
SolveState = Callable[[Method, int, list[float], float], Rounds[Estimate]]


def separate_seeds(problem: LongTerm) -> list[Setup]:
    """Errors add as independent ones only if the load cases share no noise."""
    return [with_case_seed(state, index) for index, state in enumerate(problem.states)]


class _Sum:
    """Arrays are (load case, threshold), at each one's final time."""

    def __init__(self, problem: LongTerm, solve: SolveState, thresholds: list[float]) -> None:
        self.problem, self.solve, self.thresholds = problem, solve, np.array(thresholds)
        self.counts, shape = np.array(problem.per_year)[:, None], (len(problem.states), len(thresholds))
        self.probability, self.std_error, self.lower, self.upper = np.zeros((4, *shape))
        self.samples, self.status = np.zeros(shape, np.int64), np.full(shape, "upper-bound", "U16")
        self.warnings: dict[int, list[str]] = {}

    @property
    def rates(self) -> Array:
        return np.sum(self.counts * self.probability, axis=0)

    def run(
        self, method: Method, chosen: Array, targets: Array | None = None, floors: Array | None = None
    ) -> Rounds[None]:
        def one(state: int) -> Rounds[None]:
            own, options = chosen[state], dict[str, Any]()
            if targets is not None:
                options["target_cov"] = float(f"{targets[state, own].min():.2g}")
            floor = 0.0 if floors is None else float(f"{floors[state, own].min():.2g}")
            found = yield from self.solve(
                method.model_copy(update=options), state, self.thresholds[own].tolist(), floor
            )
            for name in CURVES:
                getattr(self, name)[state, own] = getattr(found, name)[:, -1]
            self.samples[state, own], self.status[state, own] = found.samples, found.status
            self.warnings[state] = found.warnings

        yield from together([one(int(state)) for state in np.flatnonzero(chosen.any(axis=1))])

    def spend_where_needed(self, method: SamplingMethod, target: float, traits: list[Traits]) -> Rounds[None]:
        crossings = [
            np.exp(log_crossings(each, self.thresholds)) if each.has_spectrum else 1 + 0 * self.thresholds
            for each in traits
        ]
        guide = np.maximum(self.counts * np.minimum(crossings, 1.0), 1e-300)
        order = np.argsort(guide, axis=0)
        running = np.cumsum(np.take_along_axis(guide, order, 0), axis=0)
        # The share of the total that each load case has together with all the lesser ones.
        from_least = np.take_along_axis(running, np.argsort(order, axis=0), 0) / guide.sum(axis=0)
        dropped = (from_least < _DROPPED * target) & np.array([is_bounded(each) for each in traits])[:, None]
        self.upper[dropped] = np.minimum(_BOUND_MARGIN * np.array(crossings), 1.0)[dropped]
        leading, loose = from_least > 1 - _LEADING, np.full(guide.shape, max(target, _FIRST_COV))
        yield from self.run(method, leading, loose)
        rest = ~leading & ~dropped
        floors = _NEGLIGIBLE * target * self.rates / np.maximum(rest.sum(axis=0), 1) / self.counts
        yield from self.run(method, rest, np.maximum(loose, _LOOSEST_COV), np.minimum(floors, 0.5))
        for _ in range(_MOST_PASSES):
            # Variances in proportion to the shares spend the fewest paths, if each costs the same for its accuracy.
            parts = np.maximum(self.counts * self.probability, 1e-300)
            wanted = np.minimum(0.9 * target * np.sqrt(self.rates / parts), _LOOSEST_COV)
            errors = np.hypot.reduce(self.counts * self.std_error * (self.probability > 0))
            short = (self.std_error > wanted * self.probability) & (self.probability > 0) & (wanted < loose)
            short &= (errors > target * self.rates) & (self.status != "target-not-met")
            if not short.any():
                return
            yield from self.run(method, short, wanted)
            loose = np.where(short, wanted, loose)

    def estimate(self, method: Method) -> Estimate:
        counts, seen, rates = self.counts, self.probability > 0, self.rates
        unseen = np.sum(counts * np.nan_to_num(self.upper) * ~seen, axis=0)
        error = np.hypot.reduce(counts * np.where(seen | np.isnan(self.std_error), self.std_error, 0.0))
        lower = np.maximum(rates - np.hypot.reduce(counts * (self.probability - self.lower)), 0.0)
        upper = rates + np.hypot.reduce(counts * (self.upper - self.probability) * seen) + unseen
        years = self.problem.stored_times
        p, low, high = (-np.expm1(-np.outer(each, years)) for each in (rates, lower, upper))
        error = np.outer(np.where(rates > 0, error, error + unseen / 2), years) * (1 - p)
        estimate = Estimate(p, error, low, high, self.samples.sum(axis=0), ["ok"] * len(rates))
        self._add_doubts(estimate)
        if isinstance(method, SamplingMethod):
            method.flag_missed_target(estimate)
        self._add_shares(estimate)
        return estimate

    def _add_doubts(self, estimate: Estimate) -> None:
        names, rates = [state.name for state in self.problem.states], self.rates
        most = self.counts * np.fmax(self.upper, self.probability)
        doubtful = most * np.isin(self.status, _DOUBTFUL)
        estimate.flag((rates == 0) & (doubtful.sum(axis=0) > 0), "upper-bound", "No load case was seen to fail.")
        for index in np.flatnonzero((doubtful.sum(axis=0) > _SLIGHT * rates) & (rates > 0)):
            worst = int(doubtful[:, index].argmax())
            status = max(str(self.status[worst, index]), "unreliable", key=STATUSES.index)
            text = (
                f"Too little is known of some load cases, first of all '{names[worst]}', to trust the total at "
                f"{listed(self.thresholds[[index]])}. Use auto, or raise samples."
            )
            estimate.flag(np.arange(len(rates)) == index, status, text)
        matters = np.any(most > _SLIGHT * rates, axis=1)
        for state in np.flatnonzero(matters & (self.probability > 0).any(axis=1)).tolist():
            known = [text.partition(": ")[2] for text in estimate.warnings]
            new = [text for text in self.warnings.get(state, ()) if text not in known and "target_cov" not in text]
            estimate.warnings += [f"Load case '{names[state]}': {text}" for text in new]

    def _add_shares(self, estimate: Estimate) -> None:
        shares, dims = self.counts * self.probability / np.maximum(self.rates, 1e-300), ("threshold", "load_case")
        estimate.details |= {
            "load_case": Variable(dims[1:], [state.name for state in self.problem.states], "weighted load case"),
            "per_year": Variable(dims[1:], self.counts[:, 0], "how often it comes in a year"),
            "case_probability": Variable(dims, self.probability.T, "probability of failing each time"),
            "case_std_error": Variable(dims, self.std_error.T, "its standard error"),
            "case_upper": Variable(dims, self.upper.T, "upper end of its 95 % interval"),
            "case_samples": Variable(dims, self.samples.T.astype(float), "simulations spent on it"),
            "case_status": Variable(dims, self.status.T, "status of that estimate"),
            "case_share": Variable(dims, shares.T, "its share of the annual rate"),
            "annual_rate": Variable(dims[:1], self.rates, "load cases that fail in a year, on average"),
        }


def total(
    problem: LongTerm, traits: list[Traits], solve: SolveState, method: Method, thresholds: list[float]
) -> Rounds[Estimate]:
    found = _Sum(problem, solve, thresholds)
    if isinstance(method, SamplingMethod) and method.target_cov and method.simulates(problem.states[0]):
        yield from found.spend_where_needed(method, method.target_cov, traits)
    else:
        yield from found.run(method, np.ones(found.probability.shape, bool))
    return found.estimate(method)


def share_rows(estimate: Estimate, threshold: float, weights: Array) -> list[dict[str, Any]]:
    """At one of the estimate's thresholds, or between two, as `weights` on them say. The largest comes first."""
    arrays = {name: np.asarray(each.values) for name, each in estimate.details.items()}
    used, nearest = np.flatnonzero(weights), int(np.argmax(weights))
    with np.errstate(all="ignore"):
        own = arrays["case_probability"]
        between = np.where(own[used].all(axis=0), np.exp(weights[used] @ np.log(own[used])), own[nearest])
        factors = np.where(own[nearest] > 0, between / own[nearest], 1.0)
    shares = arrays["per_year"] * between / max(arrays["per_year"] @ between, 1e-300)
    rows = []
    for state in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares >= _LISTED_SHARE)]:
        error, upper = (factors[state] * arrays[name][nearest, state] for name in ("case_std_error", "case_upper"))
        rows.append(
            {
                "threshold": threshold,
                "load_case": str(arrays["load_case"][state]),
                "per_year": float(arrays["per_year"][state]),
                "probability": float(between[state]),
                "std_error": None if np.isnan(error) else float(error),
                "upper": None if np.isnan(upper) else min(float(upper), 1.0),
                "samples": int(arrays["case_samples"][nearest, state]),
                "status": str(arrays["case_status"][nearest, state]),
                "share": float(shares[state]),
            }
        )
    return rows
