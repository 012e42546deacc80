"""A steel moment frame of one bay in OpenSeesPy: force-based beam-columns with fibre sections, gravity and P-delta.

As an external solver, it turns one history of the ground's acceleration into the floors' displacements. Units are N, m
and s.
"""

import numpy as np
import openseespy.opensees as ops

STEEL, LINEAR, P_DELTA = 1, 1, 2  # tags
MODULUS, HARDENING, GRAVITY = 200e9, 0.02, 9.81
# Depth, web thickness, flange width and flange thickness.
COLUMN, BEAM = (0.30, 0.011, 0.30, 0.019), (0.40, 0.0086, 0.18, 0.0135)


def _build(storeys, height, bay, mass, yield_stress):
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.uniaxialMaterial("Steel02", STEEL, yield_stress, MODULUS, HARDENING, 18.0, 0.925, 0.15)
    ops.geomTransf("Linear", LINEAR)
    ops.geomTransf("PDelta", P_DELTA)
    for tag, shape in enumerate((COLUMN, BEAM), 1):
        ops.section("WFSection2d", tag, STEEL, *shape, 4, 1)
        ops.beamIntegration("Lobatto", tag, tag, 4)
    for floor in range(storeys + 1):
        left, right = 10 * floor + 1, 10 * floor + 2
        for node, x in ((left, 0.0), (right, bay)):
            ops.node(node, x, floor * height)
            if floor:
                ops.mass(node, mass / 2, 0.0, 0.0)
                ops.element("forceBeamColumn", node, node - 10, node, P_DELTA, 1)
            else:
                ops.fix(node, 1, 1, 1)
        if floor:
            ops.element("forceBeamColumn", 10 * floor + 3, left, right, LINEAR, 2)


def _load_by_gravity(storeys, mass):
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    for floor in range(1, storeys + 1):
        for side in (1, 2):
            ops.load(10 * floor + side, 0.0, -mass * GRAVITY / 2, 0.0)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-7, 30)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 1.0)
    ops.analysis("Static")
    ops.analyze(1)
    ops.loadConst("-time", 0.0)


def solve(load, dt, storeys, height, bay, mass, yield_stress, ratio):
    storeys = round(storeys)
    _build(storeys, height, bay, mass, yield_stress)
    _load_by_gravity(storeys, mass)
    low, high = np.sqrt(ops.eigen("-fullGenLapack", 2))
    ops.rayleigh(2 * ratio * low * high / (low + high), 0.0, 0.0, 2 * ratio / (low + high))

    # dfp holds load[k] over step k, while OpenSees takes values at the ends of the steps.
    ops.timeSeries("Path", 2, "-dt", dt, "-values", *np.convolve(load, [0.5, 0.5]).tolist())
    ops.pattern("UniformExcitation", 2, 1, "-accel", 2)
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-6, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")

    displacements = np.zeros((len(load) + 1, storeys))
    for step in range(1, len(load) + 1):
        if ops.analyze(1, dt) != 0 and ops.analyze(10, dt / 10) != 0:
            raise RuntimeError(f"no convergence at step {step}")
        displacements[step] = [ops.nodeDisp(10 * floor + 1, 1) for floor in range(1, storeys + 1)]
    return displacements
