"""Processor time and memory to read and reduce a finite-element model with four devices, and the cost of its paths.

python benchmarks/finite_elements.py [--mesh frame|solid] [--rows 50000] [--modes 20]
"""

import argparse
import functools
import itertools
import pickle
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import timed, use_one_core
from scipy import io, sparse

import dfp
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.verification import verify_steps

CASE = """\
duration = 20.0
[structure]
kind = "matrices"
mass = "mass.mtx"
stiffness = "stiffness.mtx"
influence = "influence.npy"
damping = {{ ratio = 0.03 }}
modes = {modes}
elements = [
    {{ kind = "viscous", between = {0}, coefficient = 2e6, exponent = 0.5, stiffness = 3e8 }},
    {{ kind = "viscous", between = {1}, coefficient = 2e6, exponent = 0.3, stiffness = 3e8 }},
    {{ kind = "bilinear", between = {2}, stiffness = 2e8, yield_force = 4e5, alpha = 0.02 }},
    {{ kind = "bouc-wen", between = {3}, stiffness = 2e8, yield_force = 4e5, alpha = 0.02 }},
]
[excitation]
kind = "kanai-tajimi"
omega = 15.6
zeta = 0.6
intensity = 0.03
[failure]
at = {roof}
thresholds = [0.5]
"""


def beam(length):
    """The stiffness of a concrete member along x, on the six motions of each end."""
    young, area, inertia = 3e10, 0.36, 0.0108
    matrix, ends = np.zeros((12, 12)), np.array([[1, -1], [-1, 1]]) / length
    matrix[np.ix_([0, 6], [0, 6])], matrix[np.ix_([3, 9], [3, 9])] = young * area * ends, 0.7 * young * inertia * ends
    bending = young * inertia / length**3 * np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    for motions, arm in (([1, 5, 7, 11], length), ([2, 4, 8, 10], -length)):
        matrix[np.ix_(motions, motions)] = bending * np.outer([1, arm, 1, arm], [1, arm, 1, arm])
    return matrix


def frame(rows):
    """A space frame of five bays by five, with four beams to a member. Its rotations have no mass."""
    storeys, lengths = -(-rows // 1944), (1.5, 1.25, 0.875)
    points = itertools.product(range(4 * storeys + 1), range(21), range(21))
    points = [(x, y, z) for z, y, x in points if (x % 4 > 0) + (y % 4 > 0) + (z % 4 > 0) <= 1]
    node = {point: number for number, point in enumerate(p for p in points if p[2] or not (p[0] % 4 or p[1] % 4))}
    stiffness = sparse.csr_array((6 * len(node),) * 2)
    for axis, length in enumerate(lengths):
        turn = np.kron(np.eye(4), np.roll(np.eye(3), axis, axis=1))
        pairs = [(number, node.get(tuple(np.eye(3, dtype=int)[axis] + point))) for point, number in node.items()]
        ends = 6 * np.array([pair for pair in pairs if pair[1] is not None]).repeat(6, axis=1) + np.arange(12) % 6
        values = np.tile((turn.T @ beam(length) @ turn).ravel(), len(ends))
        stiffness += sparse.csr_array((values, (ends.repeat(12), np.tile(ends, 12).ravel())), stiffness.shape)
    fixed = 6 * 36
    mass = sparse.diags_array(np.tile([2000.0] * 3 + [0.0] * 3, len(node))[fixed:])
    heights = [4 * max(storeys * part // 8, 1) for part in range(1, 5)]
    braces = [[6 * node[point] + 1 - fixed for point in ((0, 0, z), (4, 0, z + 4))] for z in heights]
    return stiffness[fixed:, fixed:], mass, 6, braces


def solid(rows):
    """A concrete pier of 12 × 12 × n bricks with eight nodes, and its consistent mass."""
    counts, size, lame, shear = (-(-rows // 507), 13, 13), 0.5, 8.3e9, 1.25e10

    def integral(count, first, second):
        """Along one axis, of the products of two hat functions or of their slopes."""
        steps = [sparse.eye_array(count - 1, count, k=k) for k in (0, 1)]
        middle, slope = (steps[0] + steps[1]) / 2, (steps[1] - steps[0]) / size
        spread = 0 if first or second else size**2 / 12
        return size * ((slope if first else middle).T @ (slope if second else middle) + spread * slope.T @ slope)

    def product(i, j):
        factors = [integral(count + (axis == 0), axis == i, axis == j) for axis, count in enumerate(counts)]
        return functools.reduce(sparse.kron, [factors[0].tocsr()[1:, 1:], *factors[1:]])

    axes, unit = (2, 1, 0), np.eye(3)  # of x, y and z among the counts
    stiffness = sparse.kron(shear * sum(product(i, i) for i in axes), unit, format="csr")
    for (a, i), (b, j) in itertools.product(enumerate(axes), repeat=2):
        block = lame * product(i, j) + shear * product(j, i)
        stiffness += sparse.kron(block, sparse.csr_array(np.outer(unit[a], unit[b])), format="csr")
    devices = [[0, 507 * (counts[0] * part // 5) + 1] for part in range(1, 5)]
    return stiffness, sparse.kron(2500 * product(None, None), sparse.eye_array(3)), 3, devices


def write(folder, mesh, rows, modes):
    stiffness, mass, per_node, devices = mesh(rows)
    for name, matrix in (("stiffness", stiffness), ("mass", mass)):
        matrix = sparse.coo_array(matrix)
        matrix.eliminate_zeros()
        io.mmwrite(folder / f"{name}.mtx", matrix, symmetry="symmetric")
    size = stiffness.shape[0]
    np.save(folder / "influence.npy", 1.0 * (np.arange(size) % per_node == 0))
    (folder / "case.toml").write_text(CASE.format(*devices, modes=modes, roof=size - per_node + 1))
    print(f"{size:,} rows; stiffness.mtx has {(folder / 'stiffness.mtx').stat().st_size / 1e6:.0f} MB", flush=True)


def measure(case):
    use_one_core()
    started = time.process_time()
    problem = dfp.load(case)
    read = time.process_time()
    setup = prepare_setup(problem)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"read in {read - started:.1f} s, reduced in {time.process_time() - read:.1f} s, peak {memory / 1e9:.2f} GB")
    print(f"{len(setup.structure.modal.eigenvalues)} coordinates; workers get {len(pickle.dumps(setup)) / 1e3:.0f} kB")
    system = System(verify_steps(setup))
    print(f"{system.steps:,} steps in {system.dtype}; {1e3 * path_seconds(system):.2f} ms for a path")


def path_seconds(system):
    return timed(lambda: system.run(system.seeded("benchmark", np.arange(512)), np.ones(1)), 1)[0] / 512


def scaling():
    """More and more yielding braces on the same 40 coordinates."""
    drifts = np.eye(40) - np.eye(40, k=-1)
    keys = {"mass": np.ones(40), "stiffness": 4e3 * drifts.T @ drifts, "damping": {"ratio": 0.03}}
    others = {"excitation": dfp.WhiteNoise(intensity=0.1), "failure": {"at": 40, "thresholds": [1.0]}}
    for count in (4, 16, 64, 256):
        brace = {"kind": "bilinear", "stiffness": 4e3 / count, "yield_force": 20 / count}
        structure = dfp.Matrices(**keys, elements=[brace | {"between": [i % 40, i % 40 + 1]} for i in range(count)])
        system = System(prepare_setup(dfp.Problem(duration=2.0, dt=0.002, substeps=1, structure=structure, **others)))
        print(f"{count:4} elements: {1e9 * path_seconds(system) / system.steps:.0f} ns for a step")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mesh", choices=["frame", "solid"], default="frame")
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--modes", type=int, default=20)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        with ProcessPoolExecutor(1) as other:  # so that the peak memory leaves out the meshing
            other.submit(write, Path(name), globals()[options.mesh], options.rows, options.modes).result()
        measure(Path(name) / "case.toml")
    scaling()
