"""A shear frame with fixed parameters, built from its keys alone in OpenSeesPy."""

import itertools

import numpy as np


def _materials(element):
    """The materials that act side by side in an element, given as a dict."""
    kind, k, strength = element["kind"], element.get("stiffness"), element.get("yield_force")
    if kind == "spring":
        return [("Elastic", k)]
    if kind == "dashpot":
        return [("Elastic", 0.0, element["coefficient"])]
    if kind == "viscous":
        constitutive = (element["coefficient"], element["exponent"])
        return [("ViscousDamper", k, *constitutive) if k else ("Viscous", *constitutive)]
    if kind == "friction":
        return [("ElasticPP", k, strength / k)]
    if kind == "gap":
        signs = {"both": (1, -1), "upper": (1,), "lower": (-1,)}[element["side"]]
        return [("ElasticPPGap", k, sign * 1e30, sign * element["gap"]) for sign in signs]
    if kind == "bilinear":
        return [("Steel01", strength, k, element["alpha"])]
    if kind == "bouc-wen":
        half = 0.5 * (k / strength) ** element["n"]
        return [("BoucWen", element["alpha"], k, element["n"], half, half, 1.0, 0.0, 0.0, 0.0)]
    top = 1 + element["alpha"] * (element["cap"] - 1)
    corners = [
        (1, 1),
        (top, element["cap"]),
        (element["residual"], element["cap"] + (top - element["residual"]) / element["falling"]),
    ]
    points = [sign * strength * value for sign in (1, -1) for force, at in corners for value in (force, at / k)]
    return [("Hysteretic", *points, 1.0, 1.0, 0.0, 0.0, 0.0)]


def build(ops, frame, ground, dt):
    """`ground` holds the acceleration at the ends of the steps. Returns the tags of each member's elements."""
    count, tags = frame.floors, itertools.count(1)
    mass, stiffness = np.broadcast_to(frame.mass, count), np.broadcast_to(frame.stiffness, count)
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for node, node_mass in enumerate([*mass, *(tuned.mass for tuned in frame.tuned_masses)], 1):
        ops.node(node, 0.0, "-mass", float(node_mass))

    def join(ends, name, *numbers):
        tag = next(tags)
        ops.uniaxialMaterial(name, tag, *map(float, numbers))
        ops.element("zeroLength", tag, *ends, "-mat", tag, "-dir", 1)
        return tag

    drift = np.eye(count) - np.eye(count, k=-1)
    squares = np.sort(np.linalg.eigvals(drift.T @ np.diag(stiffness) @ drift / mass[:, None]).real)
    low, high = np.sqrt(np.abs(squares[:2]))
    factor, members = 2 * frame.damping.ratio / (low + high), []
    for i in range(count):
        constitutive = dict(frame.hysteresis) if frame.hysteresis and stiffness[i] else {"kind": "spring"}
        constitutive = {key: value[i] if isinstance(value, tuple) else value for key, value in constitutive.items()}
        members.append(
            [join((i, i + 1), *material) for material in _materials(constitutive | {"stiffness": stiffness[i]})]
        )
        above = mass[i:].sum() + sum(tuned.mass for tuned in frame.tuned_masses if tuned.floor > i)
        lost = frame.gravity * above / frame.heights[i] if frame.gravity else 0.0
        join((i, i + 1), "Elastic", -lost, factor * stiffness[i])
        if frame.tuned_masses:
            join((0, i + 1), "Elastic", 0.0, factor * low * high * mass[i])
    if not frame.tuned_masses:
        ops.rayleigh(factor * low * high, 0.0, 0.0, 0.0)
    members += [
        [join(element.between, *material) for material in _materials(dict(element))] for element in frame.elements
    ]
    for node, tuned in enumerate(frame.tuned_masses, count + 1):
        join((tuned.floor, node), "Elastic", tuned.stiffness, tuned.dashpot)
    ops.timeSeries("Path", 1, "-dt", dt, "-values", *ground.tolist(), 0.0)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-9, 100)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    return members


def respond(ops, frame, ground, dt, forces=True):
    """Displacements, absolute accelerations and members' forces, each as (step, place)."""
    members, nodes, rows = build(ops, frame, ground, dt), range(1, frame.dofs + 1), []
    for step, shaking in enumerate(ground[1:]):
        if ops.analyze(1, dt) != 0:
            raise RuntimeError(f"OpenSees does not converge in step {step}")
        row = [ops.nodeDisp(node, 1) for node in nodes] + [ops.nodeAccel(node, 1) + shaking for node in nodes]
        rows.append(row + [sum(ops.basicForce(tag)[0] for tag in tags) for tags in members if forces])
    return np.split(np.array(rows), [frame.dofs, 2 * frame.dofs], axis=1)
