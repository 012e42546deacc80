"""Statistical checks over many seeds. With no subject, all are run, which takes over an hour on two cores."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
# Each subject is a module here, with the arguments that it gets when all are run.
SUBJECTS = {
    "seeds": [],
    "accuracy": [],
    "rare-events": [],
    "small-probabilities": [],
    "multi-fidelity": [],
    "sensitivities": [],
    "design": [],
    "events": [],
    "fragility": [],
    "spectra": [],
    "fit": ["bias"],
}


def run(subject, arguments):
    """In a process of its own, so that no subject finds another's caches or settings."""
    paths = [str(HERE), str(HERE.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    script = HERE / f"{subject.replace('-', '_')}.py"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    return subprocess.run([sys.executable, script, *arguments], env=environment).returncode


def main():
    parser = argparse.ArgumentParser(prog="python benchmarks/verification", description=__doc__)
    parser.add_argument("subject", nargs="?", choices=SUBJECTS)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="its parts or sizes; see the head of its module")
    options = parser.parse_args()
    if options.subject:
        return run(options.subject, options.arguments)
    statuses = []
    for subject, arguments in SUBJECTS.items():
        print(f"\n== {subject}", flush=True)
        statuses.append(run(subject, arguments))
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
