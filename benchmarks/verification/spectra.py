"""The medians of sampled earthquake loads, against the codes' spectra and the levels that were asked for.

The codes' formulas and the oscillators are written out again here, and share nothing with dfp's own.
Run as: python benchmarks/verification spectra [codes] [levels]
"""

import time

import numpy as np
from common import main, report
from scipy import signal

import dfp

PERIODS = [0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 0.65, 0.8, 1.0, 1.2, 1.6, 2.0, 2.8, 4.0]
DT = 0.002


def eurocode(soil, tb, tc, td, eta=1.0):
    plateau = 2.5 * soil * eta
    return lambda t: min(soil + t / tb * (plateau - soil), plateau, plateau * tc / t, plateau * tc * td / t**2)


def asce(sd1, tl):
    return lambda t: min(0.4 + 0.6 * t / (0.2 * sd1), 1.0, sd1 / t, sd1 * tl / t**2)


def gb(tg):
    return lambda t: 0.2**0.9 - 0.02 * (t - 5 * tg) if t > 5 * tg else min(0.45 + 5.5 * t, 1.0, (tg / t) ** 0.9)


EUROCODE = {"code": "eurocode-8", "ag": 1}
CODES = [
    (EUROCODE | {"ground": "A"}, 15, eurocode(1.0, 0.15, 0.4, 2)),
    (EUROCODE | {"ground": "B"}, 20, eurocode(1.2, 0.15, 0.5, 2)),
    (EUROCODE | {"ground": "C", "damping": 0.1}, 30, eurocode(1.15, 0.2, 0.6, 2, (10 / 15) ** 0.5)),
    (EUROCODE | {"ground": "D"}, 10, eurocode(1.35, 0.2, 0.8, 2)),
    (EUROCODE | {"ground": "D"}, 40, eurocode(1.35, 0.2, 0.8, 2)),
    (EUROCODE | {"ground": "E", "spectrum_type": 2}, 15, eurocode(1.6, 0.05, 0.25, 1.2)),
    ({"code": "asce-7", "sds": 1, "sd1": 0.4, "tl": 6}, 20, asce(0.4, 6)),
    ({"code": "asce-7", "sds": 1, "sd1": 0.9, "tl": 8}, 30, asce(0.9, 8)),
    ({"code": "gb-50011", "alpha_max": 1, "tg": 0.25}, 15, gb(0.25)),
    ({"code": "gb-50011", "alpha_max": 1, "tg": 0.65}, 25, gb(0.65)),
]


def motions(load, duration, paths, dt=DT):
    structure, failure = dfp.Oscillator(omega=6.0, zeta=0.05), dfp.Failure(thresholds=[1.0])
    problem = dfp.Problem(duration=duration, dt=dt, structure=structure, excitation=load, failure=failure)
    return dfp.sample_loads(problem, paths).values.reshape(paths, -1)


def median_sa(loads, period, damping=0.05, dt=DT):
    """With its relative standard error."""
    omega = 2 * np.pi / period
    above, below, _ = signal.cont2discrete(([omega**2], [1, 2 * damping * omega, omega**2]), dt)
    return median_of(signal.lfilter(above[0], below, loads))


def median_of(histories):
    peaks = np.abs(histories).max(axis=1)
    return np.median(peaks), 1.25 * np.log(peaks).std() / len(peaks) ** 0.5


def codes():
    for keys, duration, target in CODES:
        load, started = dfp.DesignSpectrum(**keys, unit="case"), time.process_time()
        motions(load, duration, 1)
        seconds, loads = time.process_time() - started, motions(load, duration, 1200)
        medians, errors = np.transpose([median_sa(loads, period, load.damping) for period in PERIODS])
        misfits = medians / [target(period) for period in PERIODS] - 1
        worst = np.abs(misfits).argmax()
        summary = f"worst {misfits[worst]:+.1%} ± {errors[worst]:.1%} at {PERIODS[worst]} s; planned in {seconds:.1f} s"
        report(f"{' '.join(map(str, keys.values()))}, {duration} s", summary)


def levels():
    envelope = dfp.AminAngEnvelope(rise_end=1, decay_start=3, decay=1)
    shapes = {
        "white noise to 80 rad/s": (dfp.WhiteNoise, {"cutoff": 80}),
        "band-limited": (dfp.BandLimited, {"band": (10, 30)}),
        "Kanai-Tajimi": (dfp.KanaiTajimi, {"omega": 15, "zeta": 0.6}),
        "moving Kanai-Tajimi": (dfp.KanaiTajimi, {"omega": 20, "zeta": 0.4, "omega_end": 8, "omega_end_time": 5}),
        "Clough-Penzien": (dfp.CloughPenzien, {"omega": 8, "zeta": 0.9, "omega_f": 1, "zeta_f": 0.6}),
        "Eurocode 8": (dfp.DesignSpectrum, {"code": "eurocode-8", "ground": "B"}),
    }
    for name, (kind, keys) in shapes.items():
        for period in (0, 0.1, 2.0):
            level = dfp.Level(sa=1, period=period, unit="case") if period else dfp.Level(pga=1, unit="case")
            load = kind(**keys, envelope=envelope, level=level)
            if period:
                median, error = median_sa(motions(load, 6, 6000), period)
            else:  # what samples miss of a rough peak falls with the root of their spacing
                fine = motions(load, 6, 1500, DT / 8)
                median, error = median_of(fine)
                if isinstance(load, dfp.KanaiTajimi | dfp.CloughPenzien):
                    coarse = motions(load, 6, 6000, 2 * DT)
                    median += (median - median_of(coarse)[0]) / 3
            report(f"{name}, {f'Sa({period} s)' if period else 'PGA'}", f"{median - 1:+.1%} ± {error:.1%}")


if __name__ == "__main__":
    main([codes, levels])
