"""Tables of RAOs for a ship under way, and tables whose rows are too far apart."""

import numpy as np
import pytest

import dfp

G = 9.80665
DURATION = 1800.0
FINE = np.linspace(0.2, 2.5, 1151)
SEA = dfp.Jonswap(significant_height=4.0, peak_period=10.0)


def oscillator(omega, natural=0.725, zeta=0.2):
    return np.abs(1 / (1 - (omega / natural) ** 2 + 2j * zeta * omega / natural))


def ship(omega, amplitudes, threshold, response="displacement", length_unit="m", sea=SEA, **keys):
    return dfp.Problem(
        duration=DURATION,
        length_unit=length_unit,
        structure=dfp.TransferFunction(frequencies=omega, frequency_unit="rad/s", amplitudes=amplitudes, **keys),
        excitation=sea,
        failure=dfp.Failure(thresholds=[threshold], response=response),
    )


def rice(amplitudes, speed, heading, order, deviations):
    """The threshold at so many deviations, and Poisson's P for it, by quadrature over the waves' frequencies."""
    met = FINE - FINE**2 * speed * np.cos(np.radians(heading)) / G
    density = 2 * SEA.psd(FINE) * (amplitudes * met**order) ** 2
    variance, rate_variance = np.trapezoid([density, density * met**2], FINE)
    crossings = DURATION / np.pi * np.sqrt(rate_variance / variance) * np.exp(-(deviations**2) / 2)
    return deviations * np.sqrt(variance), -np.expm1(-crossings)


TAPERED = oscillator(FINE) * np.sin(np.pi * (FINE - FINE[0]) / np.ptp(FINE)).clip(0)


@pytest.mark.parametrize(("speed", "heading"), [(8, 180), (8, 135), (8, 90), (1.9, 0)])
@pytest.mark.parametrize(("order", "response"), [(0, "displacement"), (2, "acceleration")])
def test_a_ship_responds_at_the_encounter_frequency(speed, heading, order, response):
    threshold, expected = rice(TAPERED, speed, heading, order, 4.5)
    row = dfp.solve(ship(FINE, TAPERED, threshold, response, speed=speed, heading=heading), "poisson").rows[0]
    assert (row.status, row.probability) == ("ok", pytest.approx(expected, rel=0.005))


def test_a_speed_is_in_the_units_of_the_case():
    threshold, expected = rice(TAPERED, 8, 180, 0, 4.5)
    sea = dfp.Jonswap(significant_height=4 / 0.3048, peak_period=10.0)
    problem = ship(FINE, TAPERED, threshold / 0.3048, length_unit="ft", sea=sea, speed=8 / 0.3048, heading=180)
    assert dfp.solve(problem, "poisson").rows[0].probability == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
def test_paths_of_a_ship_under_way():
    """At six deviations, crossings of so wide a band hardly come in clumps, so Poisson's P is the true one."""
    threshold, expected = rice(TAPERED, 8, 180, 2, 6.0)
    problem = ship(FINE, TAPERED, threshold, "acceleration", speed=8, heading=180)
    row = dfp.solve(problem, dfp.ImportanceSampling(samples=500), workers=1).rows[0]
    assert abs(row.probability - expected) < 4 * row.std_error + 0.02 * expected


def test_a_voyage_that_cannot_be_worked_out_is_refused():
    for keys, message in [
        ({"speed": 8}, "heading: missing"),
        ({"heading": 180}, "speed: missing"),
        ({"speed": 8, "heading": 180, "length_unit": None}, "length_unit"),
        ({"speed": 8, "heading": 180, "sea": dfp.Kaimal(mean_speed=10, std=2, length_scale=20)}, "ship in waves"),
        ({"speed": 8, "heading": 0}, r"waves above 0\.613 rad/s"),
    ]:
        with pytest.raises(ValueError, match=message):
            dfp.solve(ship(FINE, TAPERED, 5.0, **keys), "poisson")


@pytest.mark.parametrize("zeta", [0.005, 0.02, 0.05, 0.2])
@pytest.mark.parametrize("natural", [0.7, 0.712, 0.725])
@pytest.mark.filterwarnings("ignore::dfp.DfpWarning")
def test_a_coarse_table_is_right_or_marked(natural, zeta):
    threshold, expected = rice(oscillator(FINE, natural, zeta), 0, 0, 0, 4.5)
    coarse = FINE[::25]
    row = dfp.solve(ship(coarse, oscillator(coarse, natural, zeta), threshold), "poisson").rows[0]
    assert row.status == "unreliable" or row.probability == pytest.approx(expected, rel=0.05)


def test_a_fine_table_of_a_sharp_resonance_is_not_marked():
    amplitudes = oscillator(FINE, zeta=0.05)
    threshold, expected = rice(amplitudes, 0, 0, 0, 4.5)
    row = dfp.solve(ship(FINE, amplitudes, threshold), "poisson").rows[0]
    assert (row.status, row.probability) == ("ok", pytest.approx(expected, rel=0.01))
