"""For every key of the schema: a small case in which it matters, and another value for it."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Change(NamedTuple):
    case: dict
    key: str  # dotted, with lists counted from 1
    value: object
    seen_in: str  # the outcome that must differ, which is a function of test_every_key.py


CHANGES: dict[tuple[str, str], list[Change]] = {}  # by the schema's table and key


def vary(table, case, place="", seen_in="paths", **values):
    """In `case`, a `table` of the schema stands at the dotted `place`. Each of `values` is tried alone."""
    for key, value in values.items():
        name = key.rstrip("_")
        CHANGES.setdefault((table, name), []).append(Change(case, f"{place}.{name}".lstrip("."), value, seen_in))


def with_value(parent, key, value):
    """A copy with this value at a dotted key. None takes the key out."""
    first, _, rest = key.partition(".")
    if isinstance(parent, list):
        index = int(first) - 1
        return [*parent[:index], with_value(parent[index], rest, value) if rest else value, *parent[index + 1 :]]
    table = parent | {first: with_value(parent.get(first, {}), rest, value) if rest else value}
    return {name: item for name, item in table.items() if item is not None}


def case(base=None, **tables):
    return {key: value for key, value in ((base or PLAIN) | tables).items() if value is not None}


def scattered(mean):
    return {"law": "lognormal", "mean": mean, "cov": 0.1}


MODELS = """\
def equations(x, v, z, p, a, dz):
    a[0] = -p.k * x[0] - 0.2 * v[0] + p.seen

def counted(x, v, z, p, a, dz):
    for dof in range(len(x)):
        a[dof] = -(len(x) + len(z)) * x[dof] - 0.2 * v[dof]

def element(u, v, z, p, dz):
    return (p.k + len(z)) * u + 0.1 * p.seen

def softer(u, v, z, p, dz):
    return 0.5 * p.k * u + 0.1 * p.seen
"""
SOLVERS = """\
import os, sys, time

def solve(load, dt, k=1.0, a=0.0):
    x, v, out = 0.0, 0.0, [0.0]
    for force in load:
        v += dt * (force - k * x - 0.2 * v)
        x += dt * v
        out.append(x)
    return out

def stiffer(load, dt, k=1.0):
    return solve(load, dt, 2 * k)

def slow(load, dt):
    time.sleep(0.05)
    return solve(load, dt)

def dying(load, dt):
    path = os.path.join(FOLDER, "died")
    if load.any() and not os.path.exists(path):
        open(path, "w").close()
        os._exit(1)
    if load.any():
        os.remove(path)
    return solve(load, dt)

if __name__ == "__main__":
    factor = 2.0 if "{dt}" in open("step.txt").read() else 1.0
    out = solve([float(line) for line in open("load.txt")], float(sys.argv[1]), factor)
    open("response.txt", "w").write("\\n".join(map(str, out)))
"""


def write_files():
    """The files that the cases name, in the working folder."""
    Path("models.py").write_text(MODELS)
    Path("solvers.py").write_text(f"FOLDER = {str(Path.cwd())!r}\n{SOLVERS}")
    Path("step.txt").write_text("{dt}")
    Path("factor.txt").write_text("2")
    times = np.arange(41) * 0.1
    for number, name in enumerate("ab", 1):
        waves = np.sin(np.outer(times, number + np.arange(3)))
        np.save(f"histories-{name}.npy", waves.T)
        np.savetxt(f"run-{name}.txt", np.column_stack([times, waves[:, :2]]))
        np.savetxt(f"run-{name}2.txt", np.column_stack([times, waves[:, 1:] / 2]))
        shaking = np.sin(np.outer(np.arange(200) * 0.1, [number, number + 2]))
        np.savetxt(f"record-{name}.txt", shaking[:, 0])
        np.savetxt(f"channels-{name}.txt", np.column_stack([np.arange(200) * 0.01, shaking]))
        np.savetxt(f"factors-{name}.txt", [[0, 1], [2, 1 + number], [9, 1]])
        np.savetxt(f"spectrum-{name}.txt", [[0.1, 1], [1, 1 + number], [4, 0.5]])
        np.savetxt(f"rao-{name}.txt", [[0.0, 1], [1, 1 + 0.2 * number], [9, 0]])
        Path(f"sea-{name}.csv").write_text(f"x,1,2\n3,10,{20 * number}\n4,30,15\n")


OSCILLATOR = {"kind": "oscillator", "omega": 2.0, "zeta": 0.1}
NOISE = {"kind": "white-noise", "intensity": 1.0}
BAND = {"kind": "band-limited", "band": [0.5, 4.0], "intensity": 1.0}
SEA = {"significant_height": 2.0, "peak_period": 5.0}
WAVES = {"kind": "jonswap", "cutoff": 4.0} | SEA
# The steps are given, so that a key cannot pass by changing only them, and the random numbers with them.
PLAIN = {
    "duration": 4.0,
    "dt": 0.1,
    "substeps": 4,
    "length_unit": "m",
    "structure": OSCILLATOR,
    "excitation": NOISE,
    "failure": {"thresholds": [1.0]},
    "methods": {"monte-carlo": {"samples": 64}},
}
ANYWHERE = {"thresholds": [1.0], "at": "any"}
FRAME = {"kind": "shear-frame", "storeys": 3, "mass": 1.0, "stiffness": 9.0, "damping": {"ratio": 0.05}}
MATRICES = {
    "kind": "matrices",
    "mass": [1.0, 1.0, 2.0],
    "stiffness": [[18.0, -9.0, 0.0], [-9.0, 18.0, -9.0], [0.0, -9.0, 9.0]],
    "damping": {"ratio": 0.05},
}
FRAMED = case(structure=FRAME, failure=ANYWHERE)
TWO_LOADS = case(FRAMED, structure=FRAME | {"forces": [[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]]})
RISING = {"kind": "gamma", "power": 1.0, "decay": 0.5}
FORMULA = case(methods={"poisson": {}})

# The top level.

vary("Problem", PLAIN, duration=5.0, dt=0.2, substeps=8, seed=1, start="stationary", excitation=BAND)
vary("Problem", PLAIN, structure=OSCILLATOR | {"zeta": 0.2}, failure={"thresholds": [1.0], "side": "upper"})
vary("Problem", PLAIN, sweep={"seed": [1, 2]}, cases={"other": {"seed": 1}})
vary("Problem", FORMULA, seen_in="answer", store_every=0.5, methods={"vanmarcke": {}}, weight=1.0, rate=2.0)
vary("Problem", FORMULA, seen_in="answer", sensitivities=True)
DAMPING = {"key": "structure.zeta", "low": 0.05, "high": 0.9}
DESIGN = case(FORMULA, start="stationary", design={"target": 0.05, "variables": [DAMPING]})
BY_RATE = case(DESIGN, excitation=NOISE | {"events_per_year": 2.0}, design={"annual_rate": 0.1, "variables": [DAMPING]})
vary("Problem", DESIGN, seen_in="designed", design={"target": 0.01, "variables": [DAMPING]})
vary("Design", DESIGN, "design", "designed", target=0.01, variables=[DAMPING | {"cost": 2.0}])
vary("Design", BY_RATE, "design", "designed", annual_rate=0.02)
vary("DesignVariable", DESIGN, "design.variables.1", "designed", key="structure.omega", low=0.8, high=0.06, cost=3.0)
vary("Problem", FORMULA, seen_in="report", name="Quayside", title="Quayside")
vary("Problem", case(FORMULA, weight=1.0, year=8.0), seen_in="answer", year=16.0)
vary(
    "Problem",
    case(excitation=NOISE | {"intensity": None, "level": {"sa": 1, "period": 1, "unit": "g"}}),
    length_unit="ft",
)
AXES = {"file": "sea-a.csv", "rows": "structure.omega", "columns": "excitation.intensity"}
YEAR = case(FORMULA, scatter=AXES, year=8.0)
vary("Problem", FORMULA, seen_in="answer", scatter=AXES)
vary("Scatter", YEAR, "scatter", "answer", file="sea-b.csv", rows="duration", columns="structure.zeta")

# Structures.

DAMPED = case(structure=OSCILLATOR | {"damper": {"coefficient": 0.2, "exponent": 2.0}})
vary("Oscillator", PLAIN, "structure", omega=3.0, zeta=0.2, cubic=1.0, damper=DAMPED["structure"]["damper"])
vary("Damper", DAMPED, "structure.damper", coefficient=0.4, exponent=1.5)

SPRING = {"kind": "spring", "between": [0, 2], "stiffness": 3.0}
TUNED = {"floor": 3, "mass": 0.1, "stiffness": 0.2}
BILINEAR = {"kind": "bilinear", "yield_force": 0.3}
vary("ShearFrame", FRAMED, "structure", storeys=2, mass=2.0, stiffness=8.0, damping={"ratio": 0.1}, hysteresis=BILINEAR)
vary("ShearFrame", FRAMED, "structure", elements=[SPRING], tuned_masses=[TUNED], forces=[0.0, 0.0, 1.0])
vary(
    "ShearFrame", case(FRAMED, structure=FRAME | {"height": 3.0, "gravity": 1.0}), "structure", height=4.0, gravity=2.0
)
vary("Damping", FRAMED, "structure.damping", ratio=0.1, modes=[1, 3], dashpots=0.5)
WITH_TUNED = case(FRAMED, structure=FRAME | {"tuned_masses": [TUNED]})
vary("TunedMass", WITH_TUNED, "structure.tuned_masses.1", floor=2, mass=0.2, stiffness=0.4, dashpot=0.1)

SOFTENING = {"yield_force": 0.3, "alpha": 0.05, "cap": 1.5, "falling": 0.3, "residual": 0.5}
SOFTER = {"yield_force": 0.4, "alpha": 0.2, "cap": 2.0, "falling": 0.1, "residual": 0.8}
PINCHING = {"d_nu": 10.0, "d_eta": 20.0, "zeta_s": 0.5, "p": 20.0, "q": 0.2, "psi": 0.05, "d_psi": 3.0, "lambda": 0.4}
BOUC_WEN = {"alpha": 0.1, "beta": 5.0, "gamma": 4.0, "n": 1.0} | PINCHING
for table, model, values in (
    ("Bilinear", BILINEAR, {"yield_force": 0.4, "alpha": 0.2}),
    ("PeakOriented", {"kind": "peak-oriented"} | SOFTENING, SOFTER),
    ("BoucWen", BOUC_WEN, {key: 1.5 * value for key, value in BOUC_WEN.items()}),
    ("BoucWen", {"alpha": 0.1, "yield_force": 0.5}, {"yield_force": 0.7}),
):
    vary(table, case(FRAMED, structure=FRAME | {"hysteresis": model}), "structure.hysteresis", **values)

GIVEN = case(FRAMED, structure=MATRICES)
vary("Matrices", GIVEN, "structure", mass=[1.0, 2.0, 2.0], stiffness=np.diag([4.0, 5.0, 6.0]).tolist(), modes=1)
vary("Matrices", GIVEN, "structure", damping=np.eye(3).tolist(), influence=[1.0, 0.0, 1.0], forces=[1.0, 0.0, 1.0])
vary("Matrices", GIVEN, "structure", stiffness_factor=2.0, mass_factor=2.0, elements=[SPRING])
vary("ModalDamping", GIVEN, "structure.damping", ratio=0.1, modes=[1, 2])
vary(
    "ModalDamping", with_value(GIVEN, "structure.damping", {"ratios": [0.05]}), "structure.damping", ratios=[0.05, 0.2]
)
PUSHED = with_value(GIVEN, "structure.forces", {"at": [1, 2], "weights": [1.0, 1.0]})
vary("Combination", PUSHED, "structure.forces", at=[1, 3], weights=[1.0, 2.0])

RAO = {"kind": "transfer-function", "frequency_unit": "rad/s"}
TABLE = RAO | {"frequencies": [0.0, 1.0, 9.0], "amplitudes": [[1.0, 1.2, 0.0]] * 2, "phases": [[0.0] * 3] * 2}
SHIP = case(
    FORMULA, structure=TABLE, excitation=WAVES, failure={"thresholds": [3.0], "weights": [1.0, 1.0]}, substeps=None
)
vary("TransferFunction", SHIP, "structure", "answer", frequencies=[0.0, 2.0, 9.0], frequency_unit="Hz")
vary("TransferFunction", SHIP, "structure", "answer", amplitudes=[[1, 1, 0]] * 2, phases=[[0, 0, 0], [0, 60, 60]])
vary(
    "TransferFunction",
    case(SHIP, failure={"thresholds": [2.0], "at": 1}),
    "structure",
    "report",
    names=["Quayside", "b"],
)
FROM_FILE = case(SHIP, structure=RAO | {"file": "rao-a.txt"}, failure={"thresholds": [2.0]})
vary("TransferFunction", FROM_FILE, "structure", "answer", file="rao-b.txt")

UNDER_WAY = case(SHIP, structure=TABLE | {"speed": 5.0, "heading": 180.0})
vary("TransferFunction", UNDER_WAY, "structure", "answer", speed=2.0, heading=120.0)

SEEN = {"parameters": {"k": 4.0}, "processes": {"seen": {"quantity": "elevation"}}}
SEEING = {"parameters": {"k": 3.0}, "processes": {"seen": {"quantity": "slope"}}}
OWN = case(structure={"kind": "python", "function": "models.py:equations"} | SEEN, excitation=WAVES)
COUNTED = case(structure={"kind": "python", "function": "models.py:counted", "precision": "single"}, failure=ANYWHERE)
vary("Equations", OWN, "structure", loading=[1.0], **SEEING)
vary("Equations", OWN, "structure", "assumptions", symmetric=True, precision="double")
vary("Equations", OWN, "structure", "identity", depends=["factor.txt"])
vary("Equations", COUNTED, "structure", dofs=2, states=1)
vary("Equations", case(OWN, structure=COUNTED["structure"] | SEEN), "structure", function="models.py:equations")
SOURCE = {"source": MODELS, "name": "equations"}
IN_PLACE = case(OWN, structure=COUNTED["structure"] | SEEN | {"function": SOURCE})
vary("Code", IN_PLACE, "structure.function", source=MODELS.replace("0.2", "0.4"), name="counted")

GAINS = {"quantity": "table", "frequencies": [0.0, 5.0], "amplitudes": [1.0, 1.0]}
for process, values in (
    ({"quantity": "elevation"}, {"quantity": "rate", "position": 5.0, "scale": 2.0}),
    ({"quantity": "velocity", "depth": 1.0}, {"depth": 2.0, "water_depth": 3.0}),
    ({"quantity": "effective-wave", "length": 30.0}, {"length": 60.0}),
    (GAINS, {"frequencies": [0.0, 1.5], "amplitudes": [1.0, 2.0], "phases": [0.0, 90.0]}),
):
    vary("Process", with_value(OWN, "structure.processes.seen", process), "structure.processes.seen", **values)
TWO_SEAS = case(
    with_value(OWN, "structure.loading", [[1.0], [0.5]]), excitation=WAVES | {"correlation": [[1, 0], [0, 1]]}
)
vary("Process", TWO_SEAS, "structure.processes.seen", load_number=2)

SOLVER = {"kind": "external", "function": "solvers.py:solve"}
OUTSIDE = case(structure=SOLVER, substeps=None)
PROGRAM = [sys.executable, "-S", "solvers.py"]
COMMAND = {"kind": "external", "command": [*PROGRAM, "{dt}"], "depends": ["solvers.py", "step.txt"]}
vary("External", OUTSIDE, "structure", function="solvers.py:stiffer", parameters={"k": 2.0})
vary("External", OUTSIDE, "structure", "identity", depends=["factor.txt"])
vary("External", OUTSIDE, "structure", discard=1.0)
vary("External", OUTSIDE, "structure", "refusal", outputs=2, loads=2)
vary("External", OUTSIDE, "structure", "assumptions", symmetric=True)
vary("External", case(OUTSIDE, structure=COMMAND), "structure", command=[*PROGRAM, "0.05"], templates=["step.txt"])
vary("External", case(OUTSIDE, structure=COMMAND), "structure", "refusal", input="a.txt", output="b.txt")
vary("External", with_value(OUTSIDE, "structure.function", "solvers.py:slow"), "structure", "refusal", timeout=0.01)
DYING = SOLVER | {"function": "solvers.py:dying"}
vary("External", case(OUTSIDE, structure=DYING), "structure", retries=0)
STAND_IN = {"kind": "oscillator", "omega": 1.2, "zeta": 0.1}
STRATIFIED = case(OUTSIDE, structure=SOLVER | {"stand_in": STAND_IN}, failure={"thresholds": [3.0]})
STRATIFIED["methods"] = {"multi-fidelity": {"samples": 400}}
vary("External", STRATIFIED, "structure", "answer", stand_in=STAND_IN | {"omega": 0.8}, calibrate=["omega"])

STORED = {"kind": "histories", "values": np.sin(np.outer([1, 2], np.arange(41))).tolist()}
IMPORTED = case(structure=STORED, substeps=None)
vary("Histories", IMPORTED, "structure", values=np.ones((2, 41)).tolist())
vary("Histories", IMPORTED, "structure", "refusal", times=(np.arange(41) / 50).tolist())
vary("Histories", IMPORTED, "structure", "assumptions", symmetric=True)
LONGER = STORED | {"values": [list(range(51))] * 2, "times": (np.arange(51) / 10).tolist()}
vary("Histories", case(IMPORTED, structure=LONGER), "structure", discard=1.0)
IN_ONE_FILE = case(IMPORTED, structure={"kind": "histories", "file": "histories-a.npy"})
vary("Histories", IN_ONE_FILE, "structure", file="histories-b.npy")
RUNS = case(IMPORTED, structure={"kind": "histories", "files": "run-a*.txt", "column": 2})
vary("Histories", RUNS, "structure", files="run-b*.txt", column=3)

# Random parameters.

for table, base, keys in (
    ("Oscillator", PLAIN, {"omega": 2.0, "zeta": 0.1}),
    ("ShearFrame", FRAMED, {"mass": 1.0, "stiffness": 9.0}),
    ("Matrices", GIVEN, {"mass_factor": 1.0, "stiffness_factor": 1.0}),
    ("Equations", OWN, {"parameters.a": 1.0, "parameters.k": 4.0}),
    ("External", OUTSIDE, {"parameters.a": 1.0, "parameters.k": 1.0}),
):
    for key, mean in keys.items():
        base = with_value(base, f"structure.{key}", scattered(mean))
    vary(table, base, "structure", correlations=[{"between": list(keys), "coefficient": 0.8}])

RANDOM = FRAME | {"mass": [scattered(1.0)] * 3, "stiffness": [scattered(9.0)] * 3}
for correlation, values in (
    ({"among": "mass"}, {"among": "stiffness", "coefficient": 0.2}),
    ({"between": ["mass.1", "mass.2"]}, {"between": ["mass.1", "mass.3"]}),
):
    correlated = case(FRAMED, structure=RANDOM | {"correlations": [correlation | {"coefficient": 0.7}]})
    vary("Correlation", correlated, "structure.correlations.1", **values)

for law, values in (
    (scattered(2.0), {"law": "gamma", "mean": 3.0, "cov": 0.2}),
    ({"law": "lognormal", "mean": 2.0, "std": 0.2}, {"std": 0.3}),
    ({"law": "uniform", "low": 1.0, "high": 3.0}, {"low": 2.0, "high": 4.0}),
    ({"law": "beta", "mean": 2.0, "std": 0.3, "low": 1.0, "high": 3.0}, {"low": 1.5, "high": 4.0}),
    ({"law": "gutenberg-richter", "b": 1.0, "low": 1.0, "high": 3.0}, {"b": 0.5, "low": 2.0, "high": 2.0}),
    ({"law": "disc", "radius": 3.0, "low": 1.0}, {"radius": 4.0, "low": 2.0}),
    ({"law": "triang", "parameters": {"c": 0.5, "loc": 1}}, {"parameters": {"c": 0.2, "loc": 1}}),
):
    vary("Distribution", with_value(PLAIN, "failure.capacity", law), "failure.capacity", **values)

# Elements. One frame holds them all, so that one kernel serves.

YIELDING = {"stiffness": 4.0, "yield_force": 0.1}
STRONGER = {"stiffness": 3.0, "yield_force": 0.2}
ELEMENTS = {
    "Spring": ({"kind": "spring", "stiffness": 1.0}, {"stiffness": 2.0}),
    "Dashpot": ({"kind": "dashpot", "coefficient": 0.1}, {"coefficient": 0.2}),
    "Gap": ({"kind": "gap", "gap": 0.01, "stiffness": 1.0}, {"gap": 0.05, "stiffness": 2.0, "side": "upper"}),
    "Friction": ({"kind": "friction"} | YIELDING, STRONGER),
    "Viscous": (
        {"kind": "viscous", "coefficient": 0.1, "exponent": 0.5, "stiffness": 5.0},
        {"coefficient": 0.2, "exponent": 0.7, "stiffness": 2.0},
    ),
    "BilinearElement": ({"kind": "bilinear"} | YIELDING, STRONGER | {"alpha": 0.2}),
    "BoucWenElement": ({"kind": "bouc-wen", "n": 1.5} | YIELDING, STRONGER | {"alpha": 0.2, "n": 2.5}),
    "PeakOrientedElement": ({"kind": "peak-oriented"} | SOFTENING | YIELDING, SOFTER | STRONGER),
    "Morison": (
        {"kind": "morison", "depth": 1.0, "inertia": 3.0, "drag": 1.0},
        {"depth": 2, "inertia": 2, "drag": 2, "position": 5, "water_depth": 3, "current": 0.5, "relative": True},
    ),
    "OwnElement": (
        {"kind": "python", "function": "models.py:element"} | SEEN,
        SEEING | {"function": "models.py:softer", "states": 1},
    ),
}
BUILT_IN = [element | {"between": [0, 2]} for element, _ in ELEMENTS.values()]
for number, (table, (element, values)) in enumerate(ELEMENTS.items(), 1):
    elements = BUILT_IN[:-1] if table != "OwnElement" else BUILT_IN[-1:]
    number = min(number, len(elements))
    place = f"structure.elements.{number}"
    braced = case(FRAMED, structure=FRAME | {"elements": elements}, excitation=WAVES)
    vary(table, braced, place, between=[0, 3], **values)
    vary(table, with_value(braced, place, element | {"along": [0, 1, 0]}), place, along=[0, 0.5, 0])
    limited = case(braced, failure={"limits": [{"response": "deformation", "elements": number, "limit": 1.0}]})
    vary(table, limited, place, "places", name="Quayside")
vary("OwnElement", braced, place, "assumptions", stiffness=50.0, dashpot=5.0, symmetric=True, degrading=True)
vary("OwnElement", braced, place, "identity", depends=["factor.txt"])

# Loads.

SOIL = {"omega": 5.0, "zeta": 0.6}
GUSTS = {"mean_speed": 10.0, "std": 2.0, "length_scale": 20.0}
OTHER_GUSTS = {"mean_speed": 15.0, "std": 3.0, "length_scale": 30.0}
OTHER_SEA = {"significant_height": 3.0, "peak_period": 4.0}
UNIT = {"intensity": 1.0}
SPECTRUM = {"kind": "spectrum", "frequency_unit": "rad/s"} | UNIT
POINTS = {"frequencies": [0.1, 1.0, 4.0], "values": [1.0, 2.0, 0.5]}
CROSS = {"frequencies": [0.0, 4.0], "values": [[[1.0, 0.5], [0.5, 1.0]]] * 2, "frequency_unit": "rad/s"}
PROFILE = {
    "reference_height": 10.0,
    "profile_exponent": 0.2,
    "coherence_decay": 8.0,
    "drag": 0.01,
    "heights": [3, 6, 9],
}
WIND = {"kind": "wind", "spectrum": "kaimal"} | GUSTS | PROFILE
DESIGN = {"kind": "design-spectrum", "periods": [0.5, 1.0, 2.0], "values": [2.0, 1.5, 0.6], "unit": "m/s2"}
RECORD = {"acceleration": [0.0, 1.0, -2.0, 1.5, 0.0], "dt": 0.2}
SOURCE = {"kind": "point-source", "magnitude": 5.0, "distance": 50.0, "amplification": 2.0}
LOADS = {  # a load of each kind, and other values for the keys that it adds
    "WhiteNoise": (NOISE, {}),
    "BandLimited": (BAND, {"band": [0.5, 3.0]}),
    "KanaiTajimi": ({"kind": "kanai-tajimi"} | SOIL | UNIT, {"omega": 4.0, "zeta": 0.4}),
    "CloughPenzien": (
        {"kind": "clough-penzien", "omega_f": 0.5, "zeta_f": 0.6} | SOIL | UNIT,
        {"omega": 4.0, "zeta": 0.4, "omega_f": 1.0, "zeta_f": 0.9},
    ),
    "Spectrum": (
        SPECTRUM | POINTS,
        {"frequencies": [0.1, 2, 4], "values": [1, 3, 1], "frequency_unit": "Hz", "interpolation": "log-log"},
    ),
    "CrossSpectrum": (
        {"kind": "cross-spectrum"} | CROSS | UNIT,
        {"frequencies": [0, 5], "values": [[[1, 0], [0, 1]]] * 2, "frequency_unit": "Hz"}
        | {"imaginary": [[[0, 0.5], [-0.5, 0]]] * 2},
    ),
    "Davenport": ({"kind": "davenport"} | GUSTS, OTHER_GUSTS),
    "Kaimal": ({"kind": "kaimal"} | GUSTS, OTHER_GUSTS),
    "VonKarman": ({"kind": "von-karman"} | GUSTS, OTHER_GUSTS),
    "EurocodeGusts": ({"kind": "eurocode"} | GUSTS, OTHER_GUSTS),
    "Wind": (
        WIND,
        OTHER_GUSTS
        | {"spectrum": "davenport", "reference_height": 5, "profile_exponent": 0.3, "coherence_decay": 4}
        | {"drag": 0.02, "heights": [4, 8, 12], "full_drag": True, "at": [3, 2, 1]},
    ),
    "Jonswap": ({"kind": "jonswap"} | SEA, OTHER_SEA | {"gamma": 2.0}),
    "PiersonMoskowitz": ({"kind": "pierson-moskowitz"} | SEA, OTHER_SEA),
    "TwoPeaked": ({"kind": "two-peaked", "wind_sea": SEA, "swell": SEA}, {"wind_sea": OTHER_SEA, "swell": OTHER_SEA}),
    "PointSource": (SOURCE, {"magnitude": 5.5, "distance": 60, "amplification": 3, "kappa": 0.06, "crossover": 30}),
    "DesignSpectrum": (DESIGN, {"unit": "g"}),
    "Components": ({"kind": "components", "components": [BAND, BAND]}, {"components": [BAND, SPECTRUM | POINTS]}),
    "Records": (
        {"kind": "records", "records": [RECORD], "units": "m/s2"},
        {"records": [RECORD | {"dt": 0.1}], "units": "g", "scale": 2.0},
    ),
    "Impulses": ({"kind": "impulses", "rate": 2.0, "size": 1.0}, {"rate": 3.0, "size": 2.0}),
}
LEVEL = {"sa": 1.0, "period": 1.0, "unit": "m/s2"}
GROUND_AXES = case(GIVEN, structure=MATRICES | {"influence": [[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]})


def under(load, two_loads=False):
    if two_loads or load["kind"] in ("components", "cross-spectrum"):
        return case(GROUND_AXES, excitation=load)
    return case(FRAMED if load["kind"] == "wind" else PLAIN, excitation=load)


def vary_shared_keys(table, offered):
    """The keys that many kinds of load inherit, as far as the schema has `offered` them for this one."""
    load = LOADS[table][0]
    bare = {key: value for key, value in load.items() if key != "intensity"}
    strengths = ("intensity", "psd_two_sided", "psd_one_sided", "psd_one_sided_hz")
    shared = {
        "envelope": (under(load), RISING, "paths"),
        # White noise has no filter, unless a cutoff gives it one.
        "envelope_first": (under(load | {"envelope": RISING, "cutoff": 5.0}), True, "paths"),
        "polynomial": (under(load), [0.0, 2.0], "paths"),
        "correlation": (under(load | {"correlation": [[1, 0], [0, 1]]}, True), [[1, 0.8], [0.8, 1]], "paths"),
        "cutoff": (under(load), 3.5, "paths"),
        "events_per_year": (under(load), 0.1, "answer"),
        "level": (under(bare | {"level": LEVEL}), LEVEL | {"sa": 2.0}, "paths"),
        **{key: (under(bare | {key: 1.0}), 2.0, "paths") for key in strengths},
    }
    if table in ("Wind", "DesignSpectrum", "Records"):  # these can act in only one way
        shared["acts_as"] = (under(load), "ground" if table == "Wind" else "force", "refusal")
    else:
        has_influence = table in ("Components", "CrossSpectrum")
        shared["acts_as"] = (
            under(load | {"acts_as": "ground"}),
            "force",
            "refusal" if has_influence else "assumptions",
        )
    for key in offered & shared.keys():
        base, value, seen_in = shared[key]
        vary(table, base, "excitation", seen_in, **{key: value})


for table, (load, values) in LOADS.items():
    vary(table, under(load), "excitation", **values)
for table in ("KanaiTajimi", "CloughPenzien"):
    moving = under(LOADS[table][0] | {"omega_end": 3.0, "omega_end_time": 2.0})
    vary(table, moving, "excitation", omega_end=2.0, omega_end_time=3.0)
    vary(table, under(LOADS[table][0]), "excitation", stated_in="ft")
BY_CROSSINGS = {"significant_height": 2.0, "zero_crossing_period": 4.0}
for table in ("Jonswap", "PiersonMoskowitz"):
    vary(table, under({"kind": LOADS[table][0]["kind"]} | BY_CROSSINGS), "excitation", zero_crossing_period=3.0)
TWO_PEAKS = under(LOADS["TwoPeaked"][0] | {"swell": BY_CROSSINGS})
vary("SeaState", TWO_PEAKS, "excitation.wind_sea", gamma=2.0, **OTHER_SEA)
vary("SeaState", TWO_PEAKS, "excitation.swell", zero_crossing_period=3.0)
ACROSS = under(WIND | {"positions": [0, 5, 10], "lateral_decay": 8.0})
vary("Wind", ACROSS, "excitation", positions=[0, 1, 2], lateral_decay=2.0)
vary("Spectrum", under(SPECTRUM | {"file": "spectrum-a.txt"}), "excitation", file="spectrum-b.txt")
AMPLIFIED = under(SOURCE | {"amplification": [1.0, 3.0], "amplification_frequencies": [0.1, 1.0]})
vary("PointSource", AMPLIFIED, "excitation", amplification_frequencies=[0.1, 5.0])
vary("PointSource", case(under(SOURCE | {"length_unit": "m"}), length_unit=None), "excitation", length_unit="ft")

# Matching a spectrum takes a second, so these keys are seen in the target that it is matched to.
for target, values in (
    (DESIGN, {"periods": [0.5, 1.2, 2.0], "values": [2.0, 1.0, 0.6], "interpolation": "log-log"}),
    ({"file": "spectrum-a.txt"}, {"file": "spectrum-b.txt"}),
    (
        {"code": "eurocode-8", "ag": 0.3, "ground": "B"},
        {
            "ag": 0.2,
            "ground": "C",
            "spectrum_type": 2,
            "soil_factor": 1.5,
            "tb": 0.1,
            "tc": 0.7,
            "td": 3,
            "damping": 0.1,
        },
    ),
    ({"code": "asce-7", "sds": 1.0, "sd1": 0.5, "tl": 4.0}, {"sds": 1.2, "sd1": 0.6, "tl": 2.0, "damping": 0.1}),
    ({"code": "gb-50011", "alpha_max": 0.5, "tg": 0.4}, {"alpha_max": 0.9, "tg": 0.6, "damping": 0.1}),
):
    vary("DesignSpectrum", under({"kind": "design-spectrum"} | target), "excitation", "target", **values)
vary("DesignSpectrum", under(DESIGN), "excitation", damping=0.1)
vary("DesignSpectrum", under(DESIGN | {"unit": None, "stated_in": "m"}), "excitation", stated_in="ft")
vary("DesignSpectrum", under(DESIGN), "excitation", "refusal", code="asce-7")

SUITE = LOADS["Records"][0]
IN_G = under({"kind": "records", "records": [RECORD | {"units": "g"}]})
vary("Record", IN_G, "excitation.records.1", acceleration=[0.0, 2.0, 1.0], dt=0.1, units="m/s2")
vary("Record", under(SUITE), "excitation.records.1", "report", name="Quayside")
SINGLE_COLUMN = {"kind": "records", "units": "m/s2", "files": "record-a.txt", "dt": 0.01}
vary("Records", under(SINGLE_COLUMN), "excitation", files="record-b.txt", dt=0.005)
vary(
    "Records",
    under({"kind": "records", "units": "m/s2", "files": "channels-a.txt", "column": 2}),
    "excitation",
    column=3,
)
vary("Level", under(SUITE | {"level": LEVEL}), "excitation.level", sa=2.0, period=0.5, damping=0.2, unit="g")
vary("Level", under(SUITE | {"level": {"pga": 1.0, "unit": "g"}}), "excitation.level", pga=2.0)

STEPS = {"kind": "table", "times": [0.0, 2.0, 9.0], "values": [1.0, 2.0, 1.0]}
PLATEAU = {"kind": "amin-ang", "rise_end": 1.0, "decay_start": 2.0, "decay": 0.5}
for table, envelope, values in (
    ("GammaEnvelope", RISING, {"scale": 2.0, "power": 2.0, "decay": 1.0}),
    ("AminAngEnvelope", PLATEAU, {"rise_end": 1.5, "decay_start": 3.0, "decay": 1.0}),
    ("TableEnvelope", STEPS, {"times": [0.0, 1.0, 9.0], "values": [1.0, 3.0, 1.0]}),
    ("TableEnvelope", {"kind": "table", "file": "factors-a.txt"}, {"file": "factors-b.txt"}),
):
    vary(table, under(NOISE | {"envelope": envelope}), "excitation.envelope", **values)

# Failure.

ON_TOP = {"response": "displacement", "at": 3}
SIDES = {"side": "upper", "lower_ratio": 0.1, "capacity": scattered(1.0)}
vary("Failure", case(FRAMED, failure={"thresholds": [1.0]} | ON_TOP), "failure", response="drift", at=2, **SIDES)
vary("Failure", PLAIN, "failure", profile=STEPS, weights=[2.0], limits=[{"limit": 2.0}])
vary("Failure", FORMULA, "failure", "answer", thresholds=[1.5], probabilities=[0.01])
vary("Failure", case(FORMULA, rate=1.0), "failure", "answer", return_periods=[50.0])

YIELDS = FRAME | {"hysteresis": BILINEAR, "elements": [SPRING, SPRING | {"between": [0, 1]}]}
for limit, values in (
    (ON_TOP, {"limit": 2.0, "response": "drift", "at": 2} | SIDES),
    ({"weights": [1.0, 0.0, 1.0]}, {"weights": [1.0, 1.0, 0.0]}),
    ({"at": [2, 3]}, {"resultant": True}),
    ({"at": "any", "capacity": scattered(1.0)}, {"capacity_draws": "each"}),
    ({"response": "force", "elements": 1}, {"elements": 2}),
    ({"response": "residual-drift", "at": 1, "window": 1.0}, {"window": 2.0}),
    ({"response": "park-ang", "at": 1, "ultimate": 1.0, "beta": 0.1}, {"ultimate": 2.0, "beta": 0.3}),
):
    limited = case(structure=YIELDS, failure={"limits": [{"limit": 1.0} | limit]})
    vary("Limit", limited, "failure.limits.1", **values)
vary("Limit", case(failure={"limits": [{"limit": 1.0}]}), "failure.limits.1", "report", name="Quayside")

# Methods.

RARE = case(substeps=None, failure={"thresholds": [1.8]})
DUFFING = case(RARE, structure=OSCILLATOR | {"cubic": 0.1})
for table, name, base, samples, values in (
    ("MonteCarlo", "monte-carlo", PLAIN, 200_000, {}),
    ("ImportanceSampling", "importance-sampling", RARE, 2000, {}),
    ("DomainDecomposition", "domain-decomposition", RARE, 2000, {"radius": "normal"}),
    ("Subset", "subset", RARE, 8000, {"level_probability": 0.2}),
    ("SteeredSampling", "steered-sampling", DUFFING, 4000, {}),
    ("LearnedSampling", "learned-sampling", DUFFING, 16_000, {}),
    ("EquivalentLinear", "equivalent-linear", DUFFING, 2000, {}),
    ("GeGdee", "ge-gdee", case(RARE, failure={"thresholds": [2.5]}), 6000, {"weighted": False}),
    ("Moment", "moment", case(RARE, failure={"thresholds": [1.2]}), 4000, {"target_cov": 0.0001}),
    ("MultiFidelity", "multi-fidelity", STRATIFIED, 800, {"stand_in_samples": 4096}),
):
    solved = case(base, methods={name: {"samples": samples}})
    vary(table, solved, f"methods.{name}", "answer", **{"samples": samples * 2 // 5, "target_cov": 0.9} | values)
vary("Auto", case(RARE, methods={"auto": {"samples": 2000}}), "methods.auto", "answer", samples=800)
vary("Auto", case(methods={"auto": {"samples": 2000, "target_cov": 0.9}}), "methods.auto", "answer", target_cov=0.001)
MOMENTS = {"mean": 0.0, "std": 0.5, "skewness": 0.0, "excess_kurtosis": 0.5}
OTHER_MOMENTS = {"mean": 0.2, "std": 0.6, "skewness": 0.3, "excess_kurtosis": 1.0, "omega": 3.0, "zeta": 0.01}
vary("Moment", case(RARE, methods={"moment": MOMENTS}), "methods.moment", "answer", **OTHER_MOMENTS)
FILTERED = case(excitation=LOADS["KanaiTajimi"][0], methods={"ge-gdee": {"samples": 400}})
vary("GeGdee", FILTERED, "methods.ge-gdee", "answer", pairing="filter")
vary(
    "PathIntegral",
    case(RARE, methods={"path-integral": {"resolution": 0.5}}),
    "methods.path-integral",
    "answer",
    resolution=0.7,
)
