"""Very small probabilities on nonlinear problems, against references that share no code with dfp.

Problems 0 to 59 are held out: tune nothing on them. Problems 100 to 114 are for tuning.

  run         runs dfp, appends each result to a file, skips those that it holds, and prints the figures
  figures     prints the figures of that file
  references  brings the references in nonlinear/references.csv up to --replicates, or makes them --afresh
  models      compares dfp's monte-carlo with the reference program, under a load at which failure is common
  estimator   compares the references' estimator with exact values

auto's rivals are timed by short runs, scaled to the target error. Subset's rests on one noisy error estimate and scales
its overheads too, so confirm any ratio above 0.5 by a full run: --methods auto subset.
"""

import argparse
import hashlib
import json
import math
import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import report
from nonlinear import checks, families, figures, table, trials
from nonlinear.reference import making

import dfp

SETS = {"held-out": families.HELD_OUT, "tuning": families.TUNING}


def numbers_of(words: list[str]) -> list[int]:
    numbers = []
    for word in words:
        first, _, last = word.partition("-")
        numbers += SETS.get(word) or range(int(first), int(last or first) + 1)
    return numbers


def default_file() -> Path:
    """Named after the sources of dfp and of the problems, so that old results are not taken for new ones."""
    sources = [*sorted(Path(dfp.__file__).parent.rglob("*.py")), Path(families.__file__)]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    return Path(tempfile.gettempdir()) / f"dfp-small-probabilities-{digest[:12]}.jsonl"


def read_results(file: Path) -> list[dict]:
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def in_processes(function: Callable, jobs: list, processes: int) -> Iterator:
    if processes == 1:
        yield from map(function, jobs)
        return
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        yield from pool.imap_unordered(function, jobs)


def run(options: argparse.Namespace) -> None:
    """Seed by seed, so that a run that is stopped has seen as many problems as it could."""
    jobs, references = [], table.read()
    timings = [trials.SHORT_COUNTING, trials.SHORT_SUBSET] if "auto" in options.methods and options.timing else []
    for seed in range(1, options.seeds + 1):
        methods = options.methods if seed > 1 else timings + options.methods
        jobs += [trials.Job(number, method, seed) for number in options.problems for method in methods]
    done = {(row["number"], row["method"], row["seed"]) for row in read_results(options.file)}
    print(f"results go to {options.file}", flush=True)
    for row in in_processes(trials.run, [job for job in jobs if job not in done], options.processes):
        with options.file.open("a") as file:
            file.write(json.dumps(row) + "\n")
        if row["method"] in options.methods or row.get("status") == "failed":
            truth = references[row["number"]].estimate.probability
            ratio, error = ((row.get(key) or 0) / truth for key in ("probability", "std_error"))
            label = (
                f"{row['number']:3} {families.family_of(row['number']):15} {truth:.1e} {row['method']} {row['seed']}"
            )
            print(f"{label}  {ratio:.2f} ± {error:.2f} {row['seconds']:6.1f} s  {row['status']}", flush=True)
    show_figures(options)


def show_figures(options: argparse.Namespace) -> None:
    results, references = [row for row in read_results(options.file) if row["number"] in options.problems], table.read()
    if not results:
        raise SystemExit(f"{options.file} has no results for these problems; name another with --file")
    for method in trials.MOST_SAMPLES:
        figures.accuracy(results, method, references)
    figures.speed(results, references)


def _extend(number: int, replicates: int, afresh: bool) -> table.Reference:
    stored = None if afresh else table.read().get(number)
    missing = replicates - (stored.estimate.replicates if stored else 0)
    return making.extend(number, stored, max(missing, 2)) if missing > 0 else stored


def make_references(options: argparse.Namespace) -> None:
    extend = partial(_extend, replicates=options.replicates, afresh=options.afresh)
    errors = []
    for reference in in_processes(extend, options.problems, options.processes):
        table.store(reference)
        probability, error, *_ = reference.estimate
        errors.append(error / probability)
        print(f"{reference.number:3} {probability:.2e} ± {errors[-1]:.1%}", flush=True)
    report("relative errors: median, largest", f"{np.median(errors):.1%}, {max(errors):.1%}")


def compare_models(options: argparse.Namespace) -> None:
    references, ratios, errors = table.read(), [], []
    for number in options.problems:
        theirs, ours, error = checks.model(references[number], options.paths)
        ratios.append(theirs / ours)
        errors.append(error / ours)
        label = f"{number:3} {families.family_of(number):15}"
        print(f"{label} dfp {theirs:.4f}, reference {ours:.4f}: {(theirs - ours) / error:+.1f} errors", flush=True)
    scores = (np.array(ratios) - 1) / errors
    report("mean ratio", f"{np.mean(ratios):.4f} ± {math.hypot(*errors) / len(errors):.4f}")
    report(
        "differences in standard errors: root mean square, largest",
        f"{np.mean(scores**2) ** 0.5:.2f}, {max(abs(scores)):.1f}",
    )


def check_estimator(options: argparse.Namespace) -> None:
    for line in checks.estimator(options.replicates):
        print(line, flush=True)


PARTS = {
    "run": run,
    "figures": show_figures,
    "references": make_references,
    "models": compare_models,
    "estimator": check_estimator,
}


def main() -> None:
    name = "python benchmarks/verification small-probabilities"
    parser = argparse.ArgumentParser(name, description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", default="run", choices=PARTS)
    parser.add_argument("--problems", nargs="+", default=["held-out"], help="held-out, tuning, 7 or 20-29")
    parser.add_argument("--methods", nargs="+", default=["auto"], choices=trials.MOST_SAMPLES, help="each runs to 5 %%")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-timing", dest="timing", action="store_false", help="skip the short runs of auto's rivals")
    parser.add_argument("--file", type=Path, help="of results; by default a temporary one for this state of dfp")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--replicates", type=int, default=16, help="of a reference")
    parser.add_argument("--afresh", action="store_true", help="find the load and limits again, and drop old replicates")
    parser.add_argument("--paths", type=int, default=20_480, help="of each program, for models")
    options = parser.parse_args()
    try:
        options.problems = numbers_of(options.problems)
    except ValueError:
        parser.error("--problems takes held-out, tuning, numbers, and ranges such as 20-29")
    if options.part in ("run", "models") and (missing := sorted(set(options.problems) - set(table.read()))):
        print(f"problems {missing} are left out, since they have no reference; make it with the part `references`")
        options.problems = [number for number in options.problems if number not in missing]
    options.file = options.file or default_file()
    PARTS[options.part](options)


if __name__ == "__main__":
    main()
