"""Compare dfp with independent references on problems drawn at random. The exit status is 1 on a miss."""

import argparse
import functools
import itertools
import json
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import platformdirs
import threadpoolctl

from . import problems, trials, verdicts
from .families import FAMILIES


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python benchmarks/survey", description=__doc__)
    add = parser.add_argument
    add("--count", type=int, default=problems.ROUND, help="how many problems (default %(default)s)")
    add("--first", type=int, default=0, help="the first problem's number, which is its seed")
    add("--problem", type=int, metavar="NUMBER", help="run one problem, and print it and its results in full")
    add("--family", action="append", choices=FAMILIES, metavar="NAME", help=f"only these of {', '.join(FAMILIES)}")
    add(
        "--method",
        action="append",
        choices=(*trials.UNBIASED, "poisson", *trials.APPROXIMATIONS),
        help="only these methods",
    )
    add("--approximations", action="store_true", help="also give the approximations' ratios to the truth")
    add("--references-only", action="store_true", help="fill the cache, and run no method")
    add("--processes", type=int, default=os.cpu_count(), help="by default one for each core")
    add("--cache", type=Path, default=platformdirs.user_cache_path("dfp-survey"), help="the folder for references")
    options = parser.parse_args()
    if min(options.count, options.processes) < 1 or min(options.first, options.problem or 0) < 0:
        parser.error("--count and --processes start at 1, and --first and --problem at 0")
    return options


def _examine(options: argparse.Namespace, number: int) -> tuple[problems.Problem, list[trials.Trial]]:
    with threadpoolctl.threadpool_limits(1):
        problem = problems.prepare(number, options.cache)
        methods = options.method or trials.methods_for(problem)
        methods = [method for method in methods if method != "poisson" or problem.reference.rice]
        if options.approximations:
            methods += [name for name in trials.APPROXIMATIONS if name not in methods]
        return problem, [] if options.references_only else [trials.run(problem, method) for method in methods]


def _print_in_full(problem: problems.Problem, problem_trials: list[trials.Trial]) -> None:
    print(f"Problem {problem.number}, {problem.family}")
    for key, value in problem.case.items():
        print(f"  {key}: {json.dumps(value):.2000}")
    for trial in problem_trials:
        for result in trial.comparisons:
            print(verdicts.describe(trial, result), f"covers {result.covered_early} early, {result.covered_last} last")
        for message in filter(None, [trial.refusal, *trial.warnings]):
            print(f"  {trial.method}: {message}")


def _print_list(title: str, lines: list[str]) -> None:
    print(f"\n{title}: {len(lines)}", *lines, sep="\n  ")


def main() -> int:
    options = _options()
    wanted = (n for n in itertools.count(options.first) if problems.family_of(n) in (options.family or FAMILIES))
    numbers = list(itertools.islice(wanted, options.count)) if options.problem is None else [options.problem]
    done: list[trials.Trial] = []
    seconds, truths = 0.0, []
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
        spread = pool.map if min(options.processes, len(numbers)) > 1 else map
        for problem, problem_trials in spread(functools.partial(_examine, options), numbers):
            done += problem_trials
            seconds += problem.seconds
            truths += [curve.final for curve in problem.reference.truth]
            missed = any(trial.crash or any(map(trial.is_miss, trial.comparisons)) for trial in problem_trials)
            spent = f"reference {problem.seconds:.1f} s, dfp {sum(trial.seconds for trial in problem_trials):.1f} s"
            print(f"{problem.number} {problem.family}: {spent}{', MISS' * missed}", file=sys.stderr, flush=True)
            if options.problem is not None:
                _print_in_full(problem, problem_trials)

    errors = sorted(error / probability for probability, error in truths if probability)
    print(f"\n{len(numbers)} problems, with P from {min(truths)[0]:.1g} to {max(truths)[0]:.1g}")
    print(f"References took {seconds:.0f} s. Median error {errors[len(errors) // 2]:.1%}, largest {errors[-1]:.1%}")
    print("", verdicts.table(done, "method"), "", verdicts.table(done, "family"), sep="\n")
    if any(trial.method in trials.APPROXIMATIONS for trial in done):
        print("", verdicts.approximations(done), sep="\n")
    checked = [trial for trial in done if trial.method not in trials.APPROXIMATIONS]
    _print_list("Refused", verdicts.refusals(checked))
    _print_list("Not marked ok", verdicts.not_ok(checked))
    print(f"Upper bounds of monte-carlo that hold the truth, not listed: {verdicts.true_bounds(checked)}")
    _print_list("Warnings on right answers, with some of their problems", verdicts.warnings_on_right_answers(done))
    misses = verdicts.misses(done) + verdicts.biased_families(done)
    _print_list("Misses", misses)
    return 1 if misses else 0
