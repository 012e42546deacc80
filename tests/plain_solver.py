"""An external solver that imports nothing, so that its processes start at once."""


def outside_oscillator(load, dt, stiffness=1.0):
    x, v, out = 0.0, 0.0, [0.0]
    for force in load:
        v += dt / 2 * (force - stiffness * x - 0.2 * v)
        x += dt * v
        v = (v + dt / 2 * (force - stiffness * x)) / (1 + 0.1 * dt)
        out.append(x)
    return out
