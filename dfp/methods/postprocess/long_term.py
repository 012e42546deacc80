"""The annual probability of failure over weighted load cases, with each one's share.

Each load case comes n times a year and fails with a probability P. Failures then come at the rate Σ n P, and the
probability of at least one in t years is 1 − exp(−t Σ n P).
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from dfp.arrays import Array, PerThreshold
from dfp.dynamics.ensemble import with_case_seed
from dfp.dynamics.rough_probability import has_gaussian_demands, has_rice_bound, log_crossings
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.dynamics.weighted_cases import LongTerm
from dfp.methods.estimate import CURVES, TINY, Estimate, Shortage, Variable, thresholds_text, worst_status
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.postprocess.quantiles import Solve
from dfp.methods.postprocess.screening import SCREENING_PATHS, can_screen, screened_bound
from dfp.methods.rows import ShareJson, json_number
from dfp.methods.work import Rounds, report, together
from dfp.model.problem import with_thresholds

_LOOSEST_LEADING_COV = 0.25  # the target of a leading load case with a small share: cheap, yet enough to rank it
_LOOSEST_COV = 0.5  # of any load case; beyond it the error estimate itself means little
_LEADING_SHARE = 0.9  # of Rice's total: these load cases run first, and show what is negligible in the others
_SKIPPED_SHARE = 0.02  # of the target: what the bounds of all the load cases that get no paths may add to Rice's total
_BOUNDED_SHARE = 0.2  # likewise, of those that are screened out, or whose runs stop at an upper bound
_MAX_NEGLIGIBLE = 0.5  # a larger P is never left at a bound, however seldom its load case comes
_BOUND_MARGIN = 2.0  # on Rice's bound, whose spectrum is coarse
_SCREENED_RANGE = 3.0  # thresholds whose negligible P are within this factor share their amplified paths
_TARGET_MARGIN = 0.9  # a further pass aims below the target, since the shares are themselves estimates
_MINOR_SHARE = 0.1  # of the total: unreliable load cases that may add less than this do not spoil it
_MAX_PASSES = 3  # of reallocating the samples; each corrects the shares that the last one used
_MIN_LISTED_SHARE = 1e-4  # smaller shares are left out of the table, and stay in the details
_UNRELIABLE_STATUSES = ("upper-bound", "unreliable", "diverged")

PerCase = Annotated[Array, "load_case, threshold"]


def with_separate_seeds(problem: LongTerm) -> list[Setup]:
    """The load cases. Their errors add as independent ones only if they share no noise."""
    return [with_case_seed(case, index) for index, case in enumerate(problem.states)]


def annual_estimate(
    problem: LongTerm,
    traits: list[Traits],
    solvers: Sequence[Solve],
    method: Method,
    thresholds: list[float],
    only_leading: bool = False,
) -> Rounds[Estimate]:
    """The estimate over time in years. `traits` and `solvers` are those of each load case.

    With `only_leading`, a method with a target runs just the load cases that lead by Rice's formula, and each once.
    """
    cases = _CaseResults(problem, solvers, thresholds)
    if isinstance(method, SamplingMethod) and method.target_cov and method.simulates(problem.states[0]):
        yield from cases.run_to_target(method, method.target_cov, traits, only_leading)
    else:
        yield from cases.run(method, np.ones(cases.probability.shape, bool))
    return cases.total(method)


def _two_digits(value: float) -> float:
    """Rounded, so that the names of stored work do not depend on a sum's last digits."""
    return float(f"{value:.2g}")


def _share_with_smaller(rates: PerCase) -> PerCase:
    """The share of the total that each load case has together with all the smaller ones."""
    order = np.argsort(rates, axis=0)
    running = np.cumsum(np.take_along_axis(rates, order, 0), axis=0)
    return np.take_along_axis(running, np.argsort(order, axis=0), 0) / rates.sum(axis=0)


def _case_targets(rates: PerCase, target: float) -> PerCase:
    """Variances in proportion to the shares spend the fewest paths, if each costs the same for its accuracy."""
    return np.minimum(target * np.sqrt(rates.sum(axis=0) / rates), _LOOSEST_COV)


class _CaseResults:
    """The result of each load case at its final time. Arrays are (load case, threshold)."""

    def __init__(self, problem: LongTerm, solvers: Sequence[Solve], thresholds: list[float]) -> None:
        self.problem = problem
        self.solvers = solvers
        self.thresholds = np.array(thresholds)
        self.per_year = np.array(problem.per_year)[:, None]
        shape = (len(problem.states), len(thresholds))
        self.probability, self.std_error, self.lower, self.upper = np.zeros((len(CURVES), *shape))
        self.samples = np.zeros(shape, np.int64)
        self.status = np.full(shape, "upper-bound", "U16")
        self.method_used = np.full(shape, "", object)
        self.warnings: dict[int, list[str]] = {}
        self.screened_count = 0

    @property
    def total_rate(self) -> PerThreshold:
        return np.sum(self.per_year * self.probability, axis=0)

    def run(
        self, method: Method, selected: PerCase, targets: PerCase | None = None, negligible: PerCase | None = None
    ) -> Rounds[None]:
        """Solve the `selected` entries to these `targets` of cov. A P below `negligible` needs only a bound."""

        def run_case(case: int) -> Rounds[None]:
            columns = selected[case]
            options = {} if targets is None else {"target_cov": _two_digits(targets[case, columns].min())}
            floor = 0.0 if negligible is None else _two_digits(negligible[case, columns].min())
            solve = self.solvers[case]
            estimate = yield from solve(method.model_copy(update=options), self.thresholds[columns].tolist(), floor)
            for name in CURVES:
                getattr(self, name)[case, columns] = getattr(estimate, name)[:, -1]
            self.samples[case, columns] = estimate.samples
            self.status[case, columns] = estimate.status
            self.warnings[case] = estimate.warnings
            if "method_used" in estimate.details:
                self.method_used[case, columns] = estimate.details["method_used"].values

        yield from together([run_case(int(case)) for case in np.flatnonzero(selected.any(axis=1))])

    def run_to_target(
        self, method: SamplingMethod, target: float, traits: list[Traits], only_leading: bool
    ) -> Rounds[None]:
        """Meet the `target` cov of the total, and spend the samples on the load cases that contribute most."""
        crossings = np.array([self._mean_crossings(case) for case in traits])
        expected_rates = np.maximum(self.per_year * np.minimum(crossings, 1.0), TINY)
        cumulative_share = _share_with_smaller(expected_rates)
        # Rice's formula orders the load cases. It replaces one only where it is a proven upper bound.
        has_bound = np.array([has_rice_bound(case) for case in traits])[:, None]
        is_skipped = (cumulative_share < _SKIPPED_SHARE * target) & has_bound
        self.upper[is_skipped] = np.minimum(_BOUND_MARGIN * crossings, 1.0)[is_skipped]

        is_leading = cumulative_share > 1 - _LEADING_SHARE
        targets = _case_targets(expected_rates, target)
        targets[is_leading] = np.minimum(targets, max(target, _LOOSEST_LEADING_COV))[is_leading]
        yield from self.run(method, is_leading, targets)
        if only_leading:
            return
        self._report(method)

        is_minor = ~is_leading & ~is_skipped
        negligible = _BOUNDED_SHARE * target * self.total_rate / np.maximum(is_minor.sum(axis=0), 1) / self.per_year
        negligible = np.minimum(negligible, _MAX_NEGLIGIBLE)
        is_screened = yield from self._screen(traits, is_minor & (negligible > 0), negligible)
        yield from self.run(method, is_minor & ~is_screened, targets, negligible)
        yield from self._tighten(method, target, targets)

    def _screen(self, traits: list[Traits], selected: PerCase, negligible: PerCase) -> Rounds[PerCase]:
        """Which of the `selected` entries need no analysis, since amplified paths bound them below `negligible`."""
        is_screened = np.zeros_like(selected)
        seeded = with_separate_seeds(self.problem)

        def screen_case(case: int) -> Rounds[None]:
            # The bound at a threshold holds at the higher ones too, and is tightened for them only if need be.
            bound = 1.0
            for column in np.flatnonzero(selected[case]).tolist():
                if bound > negligible[case, column]:
                    alike = selected[case] & (negligible[case] * _SCREENED_RANGE > negligible[case, column])
                    problem = with_thresholds(seeded[case], self.thresholds[[column]], probabilities=())
                    bound = min(bound, (yield from screened_bound(problem, negligible[case, alike].min())))
                    self.samples[case, column] = SCREENING_PATHS
                if bound <= negligible[case, column]:
                    is_screened[case, column] = True
                    self.upper[case, column] = bound

        # The linear samplers bound a Gaussian response themselves, and exactly.
        cases = [
            case
            for case in np.flatnonzero(selected.any(axis=1)).tolist()
            if can_screen(seeded[case]) and not has_gaussian_demands(traits[case])
        ]
        yield from together([screen_case(case) for case in cases])
        self.screened_count = int(is_screened.any(axis=1).sum())
        return is_screened

    def _report(self, method: Method) -> None:
        report(with_thresholds(self.problem, self.thresholds), self.total(method))

    def _mean_crossings(self, traits: Traits) -> PerThreshold:
        if traits.has_spectrum:
            return np.exp(log_crossings(traits, self.thresholds))
        return np.ones(len(self.thresholds))

    def _tighten(self, method: SamplingMethod, target: float, targets: PerCase) -> Rounds[None]:
        """Run again the load cases whose errors, under their present `targets`, keep the total from its `target`."""
        for _ in range(_MAX_PASSES):
            wanted = _case_targets(np.maximum(self.per_year * self.probability, TINY), _TARGET_MARGIN * target)
            has_failures = self.probability > 0
            total_error = np.hypot.reduce(self.per_year * self.std_error * has_failures)
            needs_more = has_failures & (self.std_error > wanted * self.probability) & (wanted < targets)
            needs_more &= (total_error > target * self.total_rate) & (self.status != "target-not-met")
            if not needs_more.any():
                return
            self._report(method)
            yield from self.run(method, needs_more, wanted)
            targets = np.where(needs_more, wanted, targets)

    def total(self, method: Method) -> Estimate:
        """Errors add in squares, and the upper bounds of load cases without failures add in full."""
        per_year = self.per_year
        rate = self.total_rate
        has_failures = self.probability > 0
        bounded_rate = np.sum(per_year * np.nan_to_num(self.upper) * ~has_failures, axis=0)
        error = np.hypot.reduce(per_year * np.where(has_failures | np.isnan(self.std_error), self.std_error, 0.0))
        error = np.where(rate > 0, error, error + bounded_rate / 2)
        lower = np.maximum(rate - np.hypot.reduce(per_year * (self.probability - self.lower)), 0.0)
        upper = rate + np.hypot.reduce(per_year * (self.upper - self.probability) * has_failures) + bounded_rate

        years = self.problem.stored_times
        probability = -np.expm1(-np.outer(rate, years))
        estimate = Estimate(
            probability=probability,
            std_error=np.outer(error, years) * (1 - probability),
            lower=-np.expm1(-np.outer(lower, years)),
            upper=-np.expm1(-np.outer(upper, years)),
            samples=self.samples.sum(axis=0),
            status=["ok"] * len(rate),
        )
        largest_rates = per_year * np.fmax(self.upper, self.probability)
        self._flag_unreliable_cases(estimate, largest_rates)
        self._pass_on_warnings(estimate, largest_rates)
        if isinstance(method, SamplingMethod):
            method.flag_missed_target(estimate)
        if self.screened_count:
            estimate.notes.append(
                f"Paths with amplified noise showed {self.screened_count:,} load case(s) to be far too weak to matter. "
                "The bounds that were extrapolated from them are in the interval's upper end."
            )
        self._add_details(estimate)
        return estimate

    def _flag_unreliable_cases(self, estimate: Estimate, largest_rates: PerCase) -> None:
        rate = self.total_rate
        unreliable_rates = largest_rates * np.isin(self.status, _UNRELIABLE_STATUSES)
        unreliable_total = unreliable_rates.sum(axis=0)
        estimate.flag((rate == 0) & (unreliable_total > 0), "upper-bound", "No load case was seen to fail.")
        for index in np.flatnonzero((unreliable_total > _MINOR_SHARE * rate) & (rate > 0)):
            worst = int(unreliable_rates[:, index].argmax())
            status = worst_status([str(self.status[worst, index]), "unreliable"])
            text = (
                f"Too little is known of some load cases, first of all '{self.problem.states[worst].name}', to trust "
                f"the total at {thresholds_text(self.thresholds[[index]])}."
            )
            estimate.flag(np.arange(len(rate)) == index, status, Shortage(text))

    def _pass_on_warnings(self, estimate: Estimate, largest_rates: PerCase) -> None:
        """Those of the load cases that matter, each text once. Only the total has a target."""
        matters = np.any(largest_rates > _MINOR_SHARE * self.total_rate, axis=1) & (self.probability > 0).any(axis=1)
        for case in np.flatnonzero(matters).tolist():
            given = [text.partition(": ")[2] for text in estimate.warnings]
            new = [text for text in self.warnings.get(case, ()) if text not in given and "target_cov" not in text]
            estimate.warnings += [type(text)(f"Load case '{self.problem.states[case].name}': {text}") for text in new]

    def _add_details(self, estimate: Estimate) -> None:
        shares = self.per_year * self.probability / np.maximum(self.total_rate, TINY)
        dims = ("threshold", "load_case")
        estimate.details |= {
            "load_case": Variable(("load_case",), [case.name for case in self.problem.states], "weighted load case"),
            "per_year": Variable(("load_case",), self.per_year[:, 0], "how often it comes in a year"),
            "case_probability": Variable(dims, self.probability.T, "probability of failing each time"),
            "case_std_error": Variable(dims, self.std_error.T, "its standard error"),
            "case_upper": Variable(dims, self.upper.T, "upper end of its 95 % interval"),
            "case_samples": Variable(dims, self.samples.T.astype(float), "simulations spent on it"),
            "case_status": Variable(dims, self.status.T, "status of that estimate"),
            "case_share": Variable(dims, shares.T, "its share of the annual rate"),
            "annual_rate": Variable(("threshold",), self.total_rate, "load cases that fail in a year, on average"),
        }
        has_method = self.method_used != ""
        if has_method.any():
            leading = np.where(has_method, shares, -1.0).argmax(axis=0)
            estimate.set_method_used([str(self.method_used[case, index]) for index, case in enumerate(leading)])


def share_rows(estimate: Estimate, threshold: float, weights: PerThreshold) -> list[ShareJson]:
    """The load cases' shares, the largest first, at a threshold that `weights` interpolate from the estimate's."""
    arrays = {name: np.asarray(detail.values) for name, detail in estimate.details.items()}
    by_threshold = arrays["case_probability"]
    used = np.flatnonzero(weights)
    nearest = int(np.argmax(weights))
    with np.errstate(all="ignore"):
        interpolated = np.exp(weights[used] @ np.log(by_threshold[used]))
        probabilities = np.where(by_threshold[used].all(axis=0), interpolated, by_threshold[nearest])
        factors = np.where(by_threshold[nearest] > 0, probabilities / by_threshold[nearest], 1.0)
    errors = factors * arrays["case_std_error"][nearest]
    uppers = np.minimum(factors * arrays["case_upper"][nearest], 1.0)
    shares = arrays["per_year"] * probabilities / max(arrays["per_year"] @ probabilities, TINY)
    listed_cases = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares >= _MIN_LISTED_SHARE)]
    return [
        {
            "threshold": threshold,
            "load_case": str(arrays["load_case"][case]),
            "per_year": float(arrays["per_year"][case]),
            "probability": float(probabilities[case]),
            "std_error": json_number(errors[case]),
            "upper": json_number(uppers[case]),
            "samples": int(arrays["case_samples"][nearest, case]),
            "status": str(arrays["case_status"][nearest, case]),
            "share": float(shares[case]),
        }
        for case in listed_cases
    ]
