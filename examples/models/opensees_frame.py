"""A Bouc-Wen shear frame in OpenSeesPy, as an external solver: from one load history to floor displacements."""

import numpy as np
import openseespy.opensees as ops


def solve(load, dt, mass, stiffness, ratio, alpha, beta, gamma, d_nu, d_eta):
    floors = range(1, len(stiffness) + 1)
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for floor, k in zip(floors, stiffness, strict=True):
        ops.node(floor, 0.0, "-mass", mass)
        energy = (1 - alpha) * k  # OpenSees measures dissipated energy in these units
        ops.uniaxialMaterial("BoucWen", floor, alpha, k, 1.0, gamma, beta, 1.0, 0.0, d_nu / energy, d_eta / energy)
        ops.element("zeroLength", floor, floor - 1, floor, "-mat", floor, "-dir", 1, "-doRayleigh", 1)

    drift = np.eye(len(floors)) - np.eye(len(floors), k=-1)
    low, high = np.sqrt(np.linalg.eigvalsh(drift.T @ np.diag(stiffness) @ drift / mass)[:2])
    ops.rayleigh(2 * ratio * low * high / (low + high), 0.0, 2 * ratio / (low + high), 0.0)

    # dfp holds load[k] over step k, while OpenSees takes values at the ends of the steps.
    at_ends = np.convolve(load, [0.5, 0.5])
    ops.timeSeries("Path", 1, "-dt", dt, "-values", *at_ends.tolist())
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-9, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")

    displacements = np.zeros((len(load) + 1, len(floors)))
    for step in range(1, len(load) + 1):
        if ops.analyze(1, dt) != 0:
            raise RuntimeError(f"no convergence at step {step}")
        displacements[step] = [ops.nodeDisp(floor, 1) for floor in floors]
    return displacements
