"""Frames with elements on one core: against OpenSeesPy, and as the number of elements grows.

Run as `python benchmarks/elements.py [opensees] [growth]`.
"""

import sys
from pathlib import Path

import numpy as np
from common import example, in_turns, main, report, use_one_core

import dfp
from dfp.dynamics.readout import DISPLACEMENT, Readout
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.verification import verify_steps

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import opensees_frames

PATHS, PEER_PATHS = 200_000, 4  # enough for planning to be a small share


def opensees():
    """dfp takes its own steps. OpenSees takes those, and then the longest that the case allows, one for each dt."""
    import openseespy.opensees as ops

    problem = example("buildings/damped-building")
    frame = problem.structure
    system = System(
        verify_steps(prepare_setup(problem)), Readout(np.eye(frame.dofs), np.full(frame.dofs, DISPLACEMENT))
    )
    ours = np.abs(system.histories(system.seeded("peer", np.arange(PEER_PATHS)))).max(axis=0).T
    held = system.load_history(system.seeded("peer", np.arange(PEER_PATHS)))[: system.steps, 0, :PEER_PATHS].T
    for every in dict.fromkeys((1, system.substeps)):
        grounds = [np.convolve(load.reshape(-1, every).mean(axis=1), [0.5, 0.5]) for load in held]
        theirs = []

        def run_peer(grounds=grounds, step=every * system.step, theirs=theirs):
            theirs[:] = [opensees_frames.respond(ops, frame, ground, step, forces=False)[0] for ground in grounds]

        dfp_seconds, peer = in_turns(
            lambda: dfp.solve(problem, "monte-carlo", samples=PATHS, workers=1), run_peer, rounds=3
        )
        dfp_seconds, peer = dfp_seconds / PATHS, peer / PEER_PATHS
        difference = np.abs(np.abs(theirs).max(axis=1) / ours - 1).max()
        report(f"dfp, steps of {system.step:.3g} s, planning included", f"{dfp_seconds * 1e6:8.1f} µs a path")
        label = f"OpenSeesPy, steps of {every * system.step:.3g} s (peaks within {difference:.1%})"
        report(label, f"{peer * 1e6:8.0f} µs, {peer / dfp_seconds:,.0f} times")


def growth():
    """Dampers and yielding braces in turn, spread over twenty storeys."""
    kinds = [
        {"kind": "viscous", "coefficient": 1e4, "exponent": 0.3, "stiffness": 1e6},
        {"kind": "bilinear", "stiffness": 1e6, "yield_force": 1e4},
    ]
    for count in (10, 40, 160, 640):
        elements = [kinds[i % 2] | {"between": [i // 2 % 20, i // 2 % 20 + 1]} for i in range(count)]
        frame = dfp.ShearFrame(storeys=20, mass=3e5, stiffness=4e8, damping={"ratio": 0.03}, elements=elements)
        problem = dfp.Problem(**dict(example("frame-kanai-tajimi", substeps=2)) | {"structure": frame})
        system, paths = System(prepare_setup(problem)), np.arange(256)
        (seconds,) = in_turns(
            lambda system=system, paths=paths: system.run(system.seeded("growth", paths), np.ones(1)), rounds=3
        )
        per_step = seconds / (len(paths) * system.steps)
        report(f"{count} elements", f"{per_step * 1e9:8.1f} ns a step, {per_step / count * 1e9:.2f} ns for each")


if __name__ == "__main__":
    use_one_core()
    main([opensees, growth])
