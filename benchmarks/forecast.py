"""The dry run's time and memory beside those of the real command, on one worker.

python benchmarks/forecast.py [EXAMPLE ...]
"""

import sys
import tempfile

from common import EXAMPLES, command, report

import dfp
from dfp.forecast import START_UP, forecast
from dfp.planning import plan_jobs

# An external solver cannot be timed without being run.
NAMES = [path.stem for path in sorted(EXAMPLES.rglob("*.toml")) if "external" not in path.read_text(encoding="utf-8")]

for name in sys.argv[1:] or NAMES:
    path = next(EXAMPLES.rglob(f"{name}.toml"))
    costs = [row.cost for row in forecast(plan_jobs([dfp.load(path)], None, None, None))]
    seconds = START_UP.seconds + sum(cost.seconds for cost in costs)
    megabytes = (START_UP.memory + max(cost.memory for cost in costs)) / 1e6
    with tempfile.TemporaryDirectory() as folder:
        real = command("run", path, "--workers", 1, folder=folder)
        if real[0] > 2 * seconds:  # it may have compiled
            real = command("run", path, "--workers", 1, "--overwrite", folder=folder)
    report(name, f"{seconds:.1f} s for {real[0]:.1f} s, {megabytes:.0f} MB for {real[1]:.0f} MB")
