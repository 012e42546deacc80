"""Spectra, wind over a structure, transfer functions, and processes that a structure sees."""

import fft_models as plain
import numpy as np
import pytest
from scipy import signal
from support import assert_agree, changed, example, expects, system

import dfp
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.timestep.selection import prepare_setup

HEIGHTS = 10.0 * np.arange(1, 5)
SPEEDS = 30.0 * (HEIGHTS / 40.0) ** 0.2
GUSTS = {"mean_speed": 30.0, "std": 5.0, "length_scale": 120.0}


def windy(**changes):
    """Four storeys, with a first frequency of 3.5 rad/s."""
    profile = {"reference_height": 40.0, "profile_exponent": 0.2, "coherence_decay": 8.0}
    problem = dfp.Problem(
        duration=60.0,
        start="stationary",
        structure=dfp.ShearFrame(storeys=4, mass=1e4, stiffness=1e6, height=10.0, damping={"ratio": 0.04}),
        excitation=dfp.Wind(spectrum="kaimal", drag=[30.0, 30.0, 30.0, 15.0], cutoff=15.0, **GUSTS, **profile),
        failure=dfp.Failure(at=4, thresholds=[0.42]),
    )
    return changed(problem, **changes)


def windy_top(omega, order=0):
    """The top's mean, and its one-sided spectrum."""
    drag, (m, c, k) = np.array([30.0, 30.0, 30.0, 15.0]), plain.frame_matrices(4, 1e4, 1e6, 0.04)
    gains = plain.receptance(omega, m, c, k)[:, -1] * 2 * drag * SPEEDS * omega[:, None] ** order
    form = np.einsum("fi,fij,fj->f", gains, plain.wind_coherence(omega, HEIGHTS, SPEEDS, 8.0), gains.conj()).real
    return np.linalg.solve(k, drag * SPEEDS**2)[-1] * (order == 0), form * plain.kaimal(omega, 30.0, 5.0, 120.0)


def sea_case(**changes):
    return example("wind-and-waves/three-hour-sea", **changes)


@pytest.mark.parametrize(
    ("load", "variance"),
    [
        *((kind(**GUSTS), 25.0) for kind in (dfp.VonKarman, dfp.EurocodeGusts, dfp.Kaimal, dfp.Davenport)),
        (dfp.PiersonMoskowitz(significant_height=4.0, peak_period=9.0), 1.0),
        (
            dfp.TwoPeaked(
                wind_sea={"significant_height": 3, "peak_period": 6}, swell={"significant_height": 4, "peak_period": 15}
            ),
            25 / 16,
        ),
    ],
)
def test_spectra_have_their_variance(load, variance):
    assert load.band_variances(np.append(0, np.geomspace(1e-4, 1e9, 3000))).sum() == pytest.approx(variance, rel=1e-3)


def test_spectra_have_their_published_forms():
    omega = np.array([0.4, 0.7, 1.5])
    x, peak = omega / (2 * np.pi) * 4.0, 2 * np.pi / 9
    for load, published in [
        (dfp.VonKarman(**GUSTS), 25 * 4 * x / (1 + 70.8 * x**2) ** (5 / 6) / omega),
        (dfp.EurocodeGusts(**GUSTS), 25 * 6.8 * x / (1 + 10.2 * x) ** (5 / 3) / omega),
        (
            dfp.PiersonMoskowitz(significant_height=4, peak_period=9),
            5 * peak**4 / omega**5 * np.exp(-1.25 * (peak / omega) ** 4),
        ),
    ]:
        np.testing.assert_allclose(2 * load.psd(omega), published, rtol=1e-3)
    by_crossings = dfp.Jonswap(significant_height=4, zero_crossing_period=7.0)
    np.testing.assert_allclose(2 * by_crossings.psd(omega), plain.jonswap(omega, 4, 7 * 1.2863), rtol=5e-3)


@pytest.mark.parametrize(
    ("name", "rice", "deviation"),
    [("three-hour-sea", 8.10e-4, 4.594), ("shaker", 1.156e-5, 36.615), ("tower-in-wind", 3.04e-4, 0.03750)],
)
def test_poisson_is_rices_formula_at_real_durations(name, rice, deviation):
    result = dfp.solve(example(f"wind-and-waves/{name}"), "poisson")
    assert result.rows[-1].probability == pytest.approx(rice, rel=3e-3)
    assert float(result.details().response_std[-1, 0]) == pytest.approx(deviation, rel=3e-4)
    assert "mean period" in result.notes[0] and "bandwidth" in result.notes[0]


@pytest.mark.parametrize("method", [dfp.MonteCarlo(samples=8000), dfp.DomainDecomposition(), dfp.ImportanceSampling()])
def test_the_three_hour_sea_meets_its_reference(method):
    problem = sea_case(failure={"thresholds": [18.0], "probabilities": []})
    assert_agree(dfp.solve(problem, method).rows[0], 0.235, 0.03)


@pytest.mark.slow
def test_a_long_duration_from_a_short_one_agrees_with_counting_from_rest_too():
    problem = dfp.Problem(
        duration=400.0,
        dt=0.1,
        structure=dfp.Oscillator(omega=2.0, zeta=0.1),
        excitation=dfp.WhiteNoise(intensity=3.2),
        failure=dfp.Failure(thresholds=[3.2]),
    )
    result = dfp.solve(problem, [dfp.MonteCarlo(samples=20_000), dfp.DomainDecomposition(samples=8000)])
    assert any("hazard rate was extrapolated" in note for note in result.notes)
    (count, short), errors = result.dataset.probability.values[0, :, 0], result.dataset.std_error.values[0, :, 0]
    assert np.all(np.abs(count - short)[100:] < 4.5 * np.hypot(*errors)[100:])


@expects("cannot carry")  # values that are held would weaken the fastest gusts, but these are read as they are
@pytest.mark.parametrize("changes", [{}, {"mean_speed": {"law": "uniform", "mean": 30.0, "cov": 1e-6}}])
def test_sampled_wind_has_its_spectra_and_coherence(changes):
    loads = dfp.sample_loads(windy(duration=409.6, dt=0.1, start="rest", excitation=changes), 64).values
    drag = np.array([30.0, 30.0, 30.0, 15.0])
    gusts = (loads - drag * SPEEDS**2) / (2 * drag * SPEEDS)
    assert np.abs(gusts.mean(axis=(0, 1))).max() < 0.4
    options = {"fs": 10.0, "nperseg": 1024, "axis": 1, "detrend": False}
    cycles, cross = signal.csd(gusts[..., :, None], gusts[..., None, :], **options)
    omega = 2 * np.pi * cycles
    wanted = (
        plain.wind_coherence(omega, HEIGHTS, SPEEDS, 8.0)
        * 2
        * np.pi
        * plain.kaimal(omega, 30.0, 5.0, 120.0)[:, None, None]
    )
    for band in (slice(5, 15), slice(15, 45), slice(45, 200)):
        ratios = cross.mean(axis=0)[band] / wanted[band, :1, :1]
        error = 1.3 / np.sqrt(64 * 4 * len(ratios))  # four records' worth of independent segments in each path
        np.testing.assert_allclose(
            ratios.mean(axis=0), (wanted[band] / wanted[band, :1, :1]).mean(axis=0), atol=4.5 * error
        )


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("as_matrices", [False, True])
def test_wind_on_frames_and_matrices_is_rices_formula_in_the_tail(order, as_matrices):
    omega = np.linspace(0, 15, 15_001)
    mean, density = windy_top(omega, order)
    distance = 6 * np.sqrt(np.trapezoid(density, omega))
    failure = {
        "response": ["displacement", "", "acceleration"][order],
        "side": "upper",
        "thresholds": [mean + distance],
    }
    problem = windy(failure=failure)
    if as_matrices:
        m, c, k = plain.frame_matrices(4, 1e4, 1e6, 0.04)
        wind = dfp.Wind(**dict(problem.excitation) | {"heights": HEIGHTS})
        problem = dfp.Problem(
            **dict(problem) | {"structure": dfp.Matrices(mass=m, stiffness=k, damping=c), "excitation": wind}
        )
    poisson, sampled = dfp.solve(problem, ["poisson", "domain-decomposition"]).rows
    assert poisson.probability == pytest.approx(plain.rice(omega, density, 60.0, distance), rel=0.01)
    assert 0.55 < sampled.probability / poisson.probability < 1.05


def wind_peaks(full, order=0, paths=1500):
    """Of the top, by transforms alone."""
    rng, drag, (m, c, k) = (
        np.random.default_rng(1),
        np.array([30.0, 30.0, 30.0, 15.0]),
        plain.frame_matrices(4, 1e4, 1e6, 0.04),
    )
    omega, peaks = plain.frequencies(4096, 0.04), []
    density = plain.kaimal(omega, 30.0, 5.0, 120.0) * (omega < 15) * np.where(omega > 0, 1, 1.9)
    roots = np.linalg.cholesky(plain.wind_coherence(omega, HEIGHTS, SPEEDS, 8.0) + 1e-12 * np.eye(4))
    gains = (plain.receptance(omega, m, c, k)[:, -1] * (1j * omega[:, None]) ** order).T
    for _ in range(paths // 250):
        gusts = np.fft.irfft(
            np.einsum("fij,pjf->pif", roots, plain.amplitudes(rng, density, omega[1], 250, 4)), norm="forward"
        )
        speeds = SPEEDS[:, None] + gusts
        forces = drag[:, None] * (speeds * np.abs(speeds) if full else speeds**2 - gusts**2)
        peaks.append(np.abs(np.fft.irfft(np.sum(gains * np.fft.rfft(forces), axis=1))[:, :1501]).max(axis=1))
    return np.concatenate(peaks)


@pytest.mark.slow
def test_wind_in_time_steps_and_with_full_drag_agrees_with_transforms():
    linear, full, accelerations = wind_peaks(False), wind_peaks(True), wind_peaks(False, 2)
    # A stop that is never met makes the frame nonlinear, and a nearly constant distribution rules out spectra.
    stopped = {"elements": [{"kind": "gap", "between": [0, 1], "gap": 9.0, "stiffness": 1.0}]}
    for changes, peaks in [
        ({}, linear),
        ({"structure": {"mass": {"law": "uniform", "mean": 1e4, "cov": 1e-6}}}, linear),
        ({"excitation": {"full_drag": True}}, full),
        ({"structure": stopped, "excitation": {"full_drag": True}}, full),
        ({"structure": stopped, "failure": {"response": "acceleration"}}, accelerations),
    ]:
        threshold = np.quantile(peaks, 0.7)
        problem = changed(windy(**changes), failure={"thresholds": [threshold]})
        assert_agree(dfp.solve(problem, dfp.MonteCarlo(samples=1000)).rows[0], plain.counted(peaks, threshold))
    assert np.median(full) > 1.04 * np.median(linear)


def test_a_cross_spectrum_carries_its_phase():
    """The second load is the first, a quarter of a period later, and is stronger at high frequencies."""
    values, imaginary = [[[1, 0], [0, 1]], [[1, 0], [0, 4]]], [[[0, 1], [-1, 0]], [[0, 2], [-2, 0]]]
    load = dfp.CrossSpectrum(
        frequencies=[1, 5], frequency_unit="rad/s", values=values, imaginary=imaginary, psd_one_sided=1
    )
    m, c, k = np.eye(2), np.diag([1.5, 0.1]), np.array([[12.0, -4.0], [-4.0, 4.0]])
    omega = np.linspace(1, 5, 4001)
    share, gains = (omega - 1) / 4, plain.receptance(omega, m, c, k)[:, 0]
    density = np.abs(gains**2) @ [1, 1] + np.abs(gains[:, 1]) ** 2 * 3 * share
    density += 2 * (gains[:, 0] * 1j * (1 + share) * gains[:, 1].conj()).real
    deviation = np.sqrt(np.trapezoid(density, omega))
    structure = dfp.Matrices(mass=m, stiffness=k, damping=c, forces=np.eye(2))
    failure = dfp.Failure(at=1, thresholds=[6 * deviation])
    problem = dfp.Problem(duration=60.0, start="stationary", structure=structure, excitation=load, failure=failure)
    assert dfp.solve(problem, "poisson").rows[0].probability == pytest.approx(
        plain.rice(omega, density, 60, 6 * deviation, 2), rel=0.01
    )
    for simulator in (system(problem), system_of(prepare_setup(problem))):
        ends = simulator.histories(simulator.seeded("test", np.arange(512)))[:: simulator.observations // 4, 0]
        assert ends.std() == pytest.approx(deviation, rel=4 / np.sqrt(2 * ends.size))


def table_case(**changes):
    """The three-hour sea's platform, and its mirror image a quarter of a period later."""
    omega = np.linspace(0.02, 2.5, 1241)
    gain = plain.oscillator(omega, 0.35, 0.08)
    rows = np.array([gain, -1j * gain])
    table = {"frequencies": omega, "amplitudes": np.abs(rows), "phases": np.degrees(np.angle(rows))}
    structure = dfp.TransferFunction(
        frequency_unit="rad/s", names=["surge", "sway"], **table | changes.pop("table", {})
    )
    problem = sea_case(failure={"probabilities": []})
    failure = dfp.Failure(**{"at": 1, "side": "upper", "thresholds": [18.0, 24.0]} | changes)
    return dfp.Problem(duration=problem.duration, structure=structure, excitation=problem.excitation, failure=failure)


def test_a_table_of_transfer_functions_is_the_structure_that_it_came_from():
    result = dfp.solve(table_case(), ["poisson", "auto"])
    assert result.rows[1].probability == pytest.approx(8.10e-4, rel=0.01)
    assert_agree(result.rows[2], 0.235, 0.03)
    assert "surge" in result.notes[0]
    omega = np.linspace(0.02, 2.5, 20_000)
    density = (
        0.01 * plain.jonswap(omega, 12, 14) * np.abs(plain.oscillator(omega, 0.35, 0.08) * omega**2 * (3 - 4j)) ** 2
    )
    combined = table_case(at=None, weights=[3, 4], response="acceleration", thresholds=[25.0])
    assert dfp.solve(combined, "poisson").rows[0].probability == pytest.approx(
        plain.rice(omega, density, 10800, 25.0), rel=0.01
    )


def test_a_table_says_where_it_is_unreliable():
    short = {"frequencies": [0.2, 0.3, 0.46], "amplitudes": [[1, 1, 1]] * 2, "phases": None}
    lone = {"frequencies": [0.01, 0.35, 0.45, 0.55, 9], "amplitudes": [[1, 1, 9, 1, 0]] * 2, "phases": None}
    for problem, method, text in [
        (table_case(table=short, thresholds=[0.8]), "poisson", "beyond the table"),
        (table_case(table=lone, thresholds=[7.0]), "poisson", "whole resonance"),
        (table_case(table={"phases": None}, at="any"), "auto", "in step"),
    ]:
        with pytest.warns(dfp.DfpWarning, match=text):
            assert dfp.solve(problem, method).rows[0].status == "unreliable"
    with pytest.raises(dfp.InputError, match=r"structure\.phases: missing"):
        dfp.solve(table_case(table={"phases": None}, at=None, weights=[1, 1]))
    with pytest.raises(dfp.NotApplicable, match="more than a transfer function"):
        dfp.solve(table_case(), "moment")


def pile_peaks(duration, current=0.0, paths=1500):
    rng, omega = np.random.default_rng(2), plain.frequencies(2**14, 0.06)
    density = plain.jonswap(omega, 9.0, 12.0) * (omega * np.exp(-5 * omega**2 / plain.G)) ** 2
    water = plain.amplitudes(rng, density, omega[1], paths)
    speed, rate = (np.fft.irfft(terms, norm="forward") for terms in (water, 1j * omega * water))
    force = 0.25 * rate + 0.05 * (speed + current) * np.abs(speed + current)
    return np.abs(
        np.fft.irfft(np.fft.rfft(force) * plain.oscillator(omega, 1.885, 0.02))[:, : round(duration / 0.06)]
    ).max(axis=1)


def pile(x, v, z, p, a, dz):
    a[0] = -0.0754 * v[0] - 3.553225 * x[0] + 0.25 * p.rate + 0.05 * (p.u + 1.0) * abs(p.u + 1.0)


@pytest.mark.slow
def test_morisons_load_as_an_element_and_in_user_equations():
    problem = example("wind-and-waves/monopile", duration=900.0, failure={"probabilities": [], "thresholds": [0.68]})
    wanted = plain.counted(pile_peaks(900.0, 1.0), 0.68)
    element = dfp.Morison(between=(0, 1), depth=5.0, inertia=0.25, drag=0.05, current=1.0)
    processes = {"u": {"quantity": "velocity", "depth": 5.0}, "rate": {"quantity": "acceleration", "depth": 5.0}}
    for structure in (
        dfp.ShearFrame(storeys=1, mass=1.0, stiffness=3.553225, damping={"ratio": 0.02}, elements=[element]),
        dfp.Equations(function=pile, processes=processes),
    ):
        variant = dfp.Problem(**dict(problem) | {"structure": structure})
        assert_agree(dfp.solve(variant, samples=3000).rows[0], wanted)


@pytest.mark.slow
def test_the_monopile_meets_its_reference_with_no_memory_of_the_duration():
    problem = example("wind-and-waves/monopile", failure={"probabilities": []})
    assert_agree(dfp.solve(problem, samples=768).rows[0], 0.134, 0.15)
    simulator = system(problem)
    assert simulator.start(simulator.seeded("test", np.arange(32))).memory.memory.size < 32 * 1000


def test_waves_follow_linear_theory():
    omega, place = np.array([0.3, 0.8, 1.6]), {"water_depth": 20.0, "position": 30.0}
    slope, speed = (
        dfp.Process(**keys, **place).model_copy(update={"gravity": plain.G}).transfer(omega)
        for keys in ({"quantity": "slope"}, {"quantity": "velocity", "depth": 5.0})
    )
    k = np.abs(slope)
    np.testing.assert_allclose(plain.G * k * np.tanh(20 * k), omega**2)
    np.testing.assert_allclose(speed, omega * np.cosh(15 * k) / np.sinh(20 * k) * np.exp(-30j * k))
    # Grim's wave is the cosine, one ship long, that fits the surface best.
    x, k = np.linspace(-100, 100, 2001), omega**2 / plain.G
    fitted = np.trapezoid(np.cos(np.outer(k, x)) * np.cos(np.pi * x / 100), x) / 100
    effective = dfp.Process(quantity="effective-wave", length=200.0).model_copy(update={"gravity": plain.G})
    np.testing.assert_allclose(effective.transfer(omega).real, fitted, atol=1e-4)


@expects("upper bound")
@pytest.mark.slow
def test_parametric_roll_agrees_with_a_plain_integration():
    problem = example(
        "wind-and-waves/parametric-roll", duration=600.0, failure={"thresholds": [0.25], "probabilities": []}
    )
    parameters, rng, step = problem.structure.parameters, np.random.default_rng(3), 0.25
    omega = plain.frequencies(2**13, step / 2)
    k = omega**2 / plain.G
    sea = plain.amplitudes(rng, plain.jonswap(omega, 5.0, 12.5) * (omega < 1.5), omega[1], 1500)
    grim = 2 * (130 * k) * np.sin(130 * k) / (np.pi**2 - (130 * k) ** 2)
    wave, slope = (np.fft.irfft(sea * gain, norm="forward").T for gain in (grim, -1j * k))

    def rates(state, at):
        x, v = state
        spring = parameters["omega"] ** 2 * (
            (1 + parameters["change"] * wave[at]) * x - parameters["softening"] * x**3 - parameters["beam"] * slope[at]
        )
        return np.array([v, -spring - parameters["linear"] * v - parameters["quadratic"] * v * np.abs(v)])

    state, peaks = np.zeros((2, 1500)), np.zeros(1500)
    for at in range(0, 4800, 2):
        a = rates(state, at)
        b = rates(state + step / 2 * a, at + 1)
        c = rates(state + step / 2 * b, at + 1)
        state = state + step / 6 * (a + 2 * b + 2 * c + rates(state + step * c, at + 2))
        peaks = np.maximum(peaks, np.abs(state[0]))
    assert_agree(dfp.solve(problem, dfp.MonteCarlo(samples=4000)).rows[0], plain.counted(peaks, 0.25))


def cancelling(u, v, z, p, dz):
    return -0.5 * p.ground


@pytest.mark.slow
def test_an_element_sees_the_load():
    """Its push takes half of the ground's away."""
    frame = {"storeys": 1, "mass": 1.0, "stiffness": 40.0, "damping": {"ratio": 0.05}}
    element = dfp.OwnElement(between=(0, 1), function=cancelling, processes={"ground": {"quantity": "load"}})
    load = dfp.KanaiTajimi(omega=15.0, zeta=0.6, intensity=0.1, envelope={"kind": "gamma", "power": 1, "decay": 0.4})
    plain_case = dfp.Problem(
        duration=10.0, structure=dfp.ShearFrame(**frame), excitation=load, failure={"thresholds": [0.11]}
    )
    seeing = changed(plain_case, structure={"elements": [element]}, failure={"thresholds": [0.055]})
    assert_agree(
        dfp.solve(seeing, dfp.MonteCarlo(samples=8000)).rows[0], dfp.solve(plain_case, "importance-sampling").rows[0]
    )


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"structure": {"height": None}}, r"excitation\.heights: missing"),
        ({"excitation": {"drag": [1.0, 2.0]}}, "2 values for 4 loaded points"),
        ({"excitation": {"polynomial": [0, 2]}}, "does not go with wind"),
        (
            {"structure": {"elements": [{"kind": "morison", "between": [0, 1], "depth": 1, "inertia": 1, "drag": 1}]}},
            "length_unit",
        ),
    ],
)
def test_bad_wind_names_the_key(changes, text):
    with pytest.raises(ValueError, match=text):
        windy(**changes)


def test_what_cannot_be_done_is_refused_by_name():
    with pytest.raises(dfp.NotApplicable, match="start = 'stationary'"):
        dfp.solve(windy(start="rest"), "vanmarcke")
    surface = {"elements": [dfp.Morison(between=(0, 1), depth=0.0, inertia=1.0, drag=1.0)]}
    with pytest.raises(dfp.InputError, match=r"excitation\.cutoff: missing; the acceleration"):
        dfp.solve(example("wind-and-waves/monopile", structure=surface))
