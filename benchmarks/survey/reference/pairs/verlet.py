"""A few masses joined by members, by Verlet's rule at a fine step, one path at a time."""

from typing import NamedTuple

import numba
import numpy as np

# A member's three constants are, by its kind:
# stiffness, yield force and alpha; coefficient and exponent; stiffness, gap and side (0 for both); the cubic stiffness;
# inertia, drag and 1 if relative; the stiffness for each unit of the second input.
YIELDING, DAMPER, STOP, CUBIC, MORISON, PARAMETRIC = range(6)


class Model(NamedTuple):
    """M x″ + C x′ + K x + the members' forces = `forces` times the first input.

    `watched` holds rows on the displacements, the velocities, the accelerations less the load's term, and the members'
    forces, side by side. They give shares of the limits. Those that are `residual` are averaged at the end.
    """

    mass: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray
    forces: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray
    constants: np.ndarray
    watched: np.ndarray
    residual: np.ndarray


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def running_peaks(
    model: Model, inputs: np.ndarray, interval: float, substeps: int, lead: int, marks: np.ndarray, window: np.ndarray
) -> np.ndarray:
    """The largest demand so far, over (path, mark), under `inputs` (input, path, time) joined by straight lines.

    The first `lead` intervals are not judged. `marks` are indices of times, and `window` weighs each for a residual.
    """
    mass, damping, stiffness, forces, kinds, rows, constants, watched, residual = model
    dofs, members, step = len(mass), len(kinds), interval / substeps
    peaks, last = np.zeros((inputs.shape[1], len(marks)), np.float32), len(inputs) - 1
    for path in range(len(peaks)):
        state, deformations, held = np.zeros(3 * dofs + members), np.zeros(members), np.zeros(members)
        halfway, pull, means = np.zeros(dofs), np.zeros(dofs), np.zeros(len(watched))
        peak, mark, load = 0.0, 0, inputs[0, path, 0]
        for time in range(1, inputs.shape[2]):
            for substep in range(1, substeps + 1):
                share, earlier_load = substep / substeps, load
                load = (1 - share) * inputs[0, path, time - 1] + share * inputs[0, path, time]
                for i in range(dofs):
                    halfway[i] = state[dofs + i] + step / 2 * (state[2 * dofs + i] + forces[i] / mass[i] * earlier_load)
                    state[i] += step * halfway[i]
                    state[dofs + i] = halfway[i] + step / 2 * (state[2 * dofs + i] + forces[i] / mass[i] * load)
                for i in range(dofs):
                    pull[i] = 0.0
                    for j in range(dofs):
                        pull[i] += stiffness[i, j] * state[j] + damping[i, j] * state[dofs + j]
                for m in range(members):
                    u, rate, a, b, c = 0.0, 0.0, constants[m, 0], constants[m, 1], constants[m, 2]
                    for i in range(dofs):
                        u += rows[m, i] * state[i]
                        rate += rows[m, i] * state[dofs + i]
                    if kinds[m] == YIELDING:
                        held[m] = min(max(held[m] + a * (u - deformations[m]), -b), b)
                        force, deformations[m] = c * a * u + (1 - c) * held[m], u
                    elif kinds[m] == DAMPER:
                        force = a * rate * abs(rate) if b == 2 else a * np.copysign(abs(rate) ** b, rate)
                    elif kinds[m] == STOP:
                        force = a * (max(u - b, 0.0) * (c >= 0) + min(u + b, 0.0) * (c <= 0))
                    elif kinds[m] == CUBIC:
                        force = a * u**3
                    else:
                        second = (1 - share) * inputs[1, path, time - 1] + share * inputs[1, path, time]
                        third = (1 - share) * inputs[last, path, time - 1] + share * inputs[last, path, time]
                        flow = second - c * rate
                        force = -a * third - b * flow * abs(flow) if kinds[m] == MORISON else a * second * u
                    state[3 * dofs + m] = force
                    for i in range(dofs):
                        pull[i] += rows[m, i] * force
                for i in range(dofs):
                    state[2 * dofs + i] = -pull[i] / mass[i]
                    state[dofs + i] = halfway[i] + step / 2 * (state[2 * dofs + i] + forces[i] / mass[i] * load)
                if time <= lead - (substep == substeps):
                    continue
                for row in range(len(watched)):
                    total = 0.0
                    for i in range(len(state)):
                        total += watched[row, i] * state[i]
                    if not residual[row]:
                        peak = max(peak, total)
                    elif substep == substeps:
                        means[row] += window[time] * total
            while mark < len(marks) and marks[mark] <= time:
                peaks[path, mark], mark = peak, mark + 1
        peaks[path, -1] = max(peak, means.max())
    return peaks
