"""The bias of `dfp fit` on synthetic records, and its matched load against any folder of real ones.

Run as: python benchmarks/verification fit bias [RECORDS]   or   python benchmarks/verification fit match FOLDER
The records and the response spectra come from tests/made_records.py, which shares nothing with dfp.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import dfp
from dfp.fitting.filtered_load import fit_load
from dfp.input.records.record import Motion, read_record

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from made_records import RECORDINGS, hump, made_record, plain_spectrum, plateau

INTENSITY = 0.02
SETS = [
    *((15, 0.6, dt, recording, plateau) for dt in (0.005, 0.01, 0.02) for recording in RECORDINGS[:2]),
    *((15, 0.6, 0.02, recording, plateau) for recording in RECORDINGS[2:]),
    (15, 0.6, 0.01, "points", hump),
    (8, 0.3, 0.02, "points", plateau),
    (6, 0.8, 0.01, "low-passed", plateau),
    (25, 0.4, 0.005, "low-passed", plateau),
    (30, 0.6, 0.02, "points", plateau),
]
PERIODS, PATHS, STEP = np.geomspace(0.05, 4, 32), 200, 0.004
CASE = """\
duration = {duration}
dt = {STEP}
seed = 7
structure = {{ kind = "oscillator", omega = 6.0, zeta = 0.05 }}
failure = {{ thresholds = [1.0] }}
"""


def bias(count="100"):
    print("For omega, zeta and intensity: the mean's bias ± its error, and (scatter / stated error)")
    for seed, (omega, zeta, dt, recording, envelope) in enumerate(SETS):
        rng, truth = np.random.default_rng(seed), {"omega": omega, "zeta": zeta, "intensity": INTENSITY}
        records = (made_record(rng, *truth.values(), dt, recording, envelope) for _ in range(int(count)))
        fits = [fit_load(Motion(dt, values), "kanai-tajimi", None) for values in records]
        cells = []
        for key, value in truth.items():
            ratios = np.array([getattr(fit.load, key) / value for fit in fits])
            scatter = np.std(np.log(ratios) / [fit.errors[key] for fit in fits], ddof=1)
            cells.append(f"{ratios.mean() - 1:+6.1%} ± {ratios.std() / len(fits) ** 0.5:.1%} ({scatter:.2f})")
        print(f"{omega:3} {zeta} {dt:<6}{recording:13}{envelope.__name__:8}", *cells, flush=True)


def smoothed(motion):
    """The geometric mean under a Gaussian window in log period, half an octave wide at half its height."""
    close = np.geomspace(0.03, 6.5, 180)
    logs = np.log(plain_spectrum(motion.acceleration - motion.acceleration.mean(), motion.dt, close))
    weights = 0.5 ** ((4 * np.log2(PERIODS[:, None] / close)) ** 2)
    return np.exp(weights @ logs / weights.sum(axis=1))


def match(folder):
    print(f"The median spectrum of {PATHS} samples of the printed load, over the record's smoothed one")
    for path in sorted(Path(folder).iterdir()):
        command = [sys.executable, "-m", "dfp", "fit", path, "--match-spectrum", "--no-plot"]
        outcome = subprocess.run(command, capture_output=True, text=True)
        if outcome.returncode:
            print(outcome.stderr.strip())
            continue
        duration = STEP * round(float(re.search(r"duration of (\S+)\.", outcome.stdout)[1]) / STEP)
        with tempfile.TemporaryDirectory() as scratch:
            case = Path(scratch, "case.toml")
            case.write_text(CASE.format(duration=duration, STEP=STEP) + outcome.stdout)
            loads = dfp.sample_loads(dfp.load(case), PATHS).values
        ratios = np.median(plain_spectrum(loads, STEP, PERIODS), axis=0) / smoothed(read_record(path))
        ends = (f"{ratios[at]:.2f} at {PERIODS[at]:.2f} s" for at in (ratios.argmin(), ratios.argmax()))
        print(f"{path.name:40}", " to ".join(ends), outcome.stderr.strip(), flush=True)


if __name__ == "__main__":
    parts = {"bias": bias, "match": match}
    if len(sys.argv) < 2 or sys.argv[1] not in parts or sys.argv[1:] == ["match"]:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
