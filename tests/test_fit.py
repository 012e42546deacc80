"""`dfp fit`, on records that were made without dfp."""

import re
from pathlib import Path

import numpy as np
import pytest
from made_records import made_record, plain_spectrum, plateau
from support import cli, oscillator

import dfp
from dfp.fitting.filtered_load import fit_load
from dfp.input.records.record import Motion

CASE = """\
duration = 20.0
[structure]
kind = "oscillator"
omega = 6.0
zeta = 0.05
[failure]
thresholds = [0.1]
"""


def saved(values, dt=0.02, name="a.csv"):
    table = np.column_stack([dt * np.arange(len(values)), values])
    np.savetxt(name, table, delimiter=",", header="time (s),acceleration (m/s2)", comments="")
    return name


def record(seed=0):
    return made_record(np.random.default_rng(seed), 15, 0.6, 0.02, 0.02, "points", duration=20.0)


def row(printed, name):
    """The numbers in a line of the table."""
    line = next(line for line in printed.splitlines() if line.startswith(f"# {name}"))
    return [float(word) for word in line.rpartition(")")[2].split() if word != "to"]


@pytest.mark.parametrize("recording", ["points", "low-passed", "step means"])
@pytest.mark.slow
def test_a_long_record_gives_its_parameters_however_it_was_sampled(recording):
    """So long and coarse that a wrong sampling would be many standard errors off."""
    rng = np.random.default_rng(1)
    values = made_record(rng, 20, 0.6, 0.02, 0.02, recording, lambda time: plateau(time / 100), 2500.0)
    fit = fit_load(Motion(0.02, values), "kanai-tajimi", None)
    for key, value in {"omega": 20, "zeta": 0.6, "intensity": 0.02}.items():
        assert abs(np.log(getattr(fit.load, key) / value)) < 3.5 * fit.errors[key] < 0.08, key


@pytest.mark.many_seeds
def test_standard_errors_match_the_scatter():
    fits = [fit_load(Motion(0.02, record(seed)), "kanai-tajimi", "amin-ang") for seed in range(50)]
    for key, value in {"omega": 15, "zeta": 0.6, "intensity": 0.02}.items():
        scores = [np.log(getattr(fit.load, key) / value) / fit.errors[key] for fit in fits]
        assert abs(np.mean(scores)) < 3.5 / np.sqrt(50), key
        assert np.std(scores, ddof=1) == pytest.approx(1, abs=3.5 / np.sqrt(100)), key


@pytest.mark.slow
def test_a_high_pass_stage_and_a_gamma_envelope_are_recovered():
    envelope = dfp.GammaEnvelope(scale=0.3398, power=1, decay=0.125)
    load = dfp.CloughPenzien(omega=12, zeta=0.4, omega_f=2.5, zeta_f=0.6, intensity=0.05, envelope=envelope)
    records = dfp.sample_loads(oscillator(excitation=load, duration=40.0, dt=0.01), 12).values
    fits = [fit_load(Motion(0.01, values), load.kind, "gamma") for values in records]
    for key, value in ({key: getattr(load, key) for key in fits[0].errors} | {"decay": envelope.decay}).items():
        logs = np.log([getattr(fit.load.envelope if key == "decay" else fit.load, key) / value for fit in fits])
        assert abs(logs.mean()) < 4 * logs.std(ddof=1) / np.sqrt(12) + 0.02, key
        assert logs.std() < 0.45, key


def test_an_offset_and_the_size_change_no_shape():
    plain, moved = (
        fit_load(Motion(0.02, values), "kanai-tajimi", None).load for values in (record(), 5 + record() / 1e3)
    )
    rescaled = [moved.omega, moved.zeta, moved.intensity * 1e6]
    assert rescaled == pytest.approx([plain.omega, plain.zeta, plain.intensity], rel=1e-3)


@pytest.mark.slow
def test_the_output_completes_a_case_file_and_its_table_is_right():
    values = np.append(np.zeros(250), record())
    values -= values.mean()
    outcome = cli("fit", saved(values))
    Path("case.toml").write_text(CASE + outcome.stdout)
    load = dfp.load("case.toml").excitation
    assert load.omega == pytest.approx(15, rel=0.45)
    assert "quiet" in outcome.stdout
    assert Path("a-fit.png").read_bytes().startswith(b"\x89PNG")

    rng, delay = np.random.default_rng(5), float(re.search(r"first (\S+) s", outcome.stdout)[1])
    soil = (load.omega, load.zeta, load.intensity)
    samples = np.array([made_record(rng, *soil, 0.005, "step means", load.modulation, 25 - delay) for _ in range(60)])

    def measures(motions, dt):
        energy = np.cumsum(motions**2, axis=1) * dt
        early, late = (np.argmax(energy > share * energy[:, -1:], axis=1) for share in (0.05, 0.95))
        spectra = plain_spectrum(motions, dt, [0.2, 2]).T
        return [np.abs(motions).max(axis=1), np.pi / 19.6133 * energy[:, -1], dt * (late - early), *spectra]

    names = ["Peak", "Arias", "Duration", "Sa at 0.2 s", "Sa at 2 s"]
    for name, recorded, sampled in zip(names, measures(values[None], 0.02), measures(samples, 0.005), strict=True):
        printed, scatter = row(outcome.stdout, name), np.log(sampled).std()
        assert printed[0] == pytest.approx(recorded[0], rel=0.02), name
        error = 1.5 * scatter * np.sqrt(1 / 60 + 1 / 200)  # of the 16 % point
        wanted = np.percentile(sampled, [50, 16, 84])
        assert np.log(printed[-4:-1]) == pytest.approx(np.log(wanted), abs=3.5 * error), name


def two_peaked():
    """A second soil layer, at 0.12 s, which one Kanai-Tajimi filter cannot have as well."""
    rng = np.random.default_rng(2)
    layers = [(7, 0.15, 0.02), (52, 0.04, 0.0002)]
    return sum(made_record(rng, *layer, 0.01, "low-passed", duration=20.0) for layer in layers)


def test_a_load_that_is_weaker_than_the_record_is_called_unsafe():
    outcome = cli("fit", saved(two_peaked(), 0.01), "--no-plot")
    span = re.search(r"at (\S+) to (\S+) s.*unsafe.*--match-spectrum", outcome.stderr)
    assert 0.05 < float(span[1]) < 0.12 < float(span[2]) < 0.3
    assert list(Path().glob("*.png")) == []


@pytest.mark.slow
def test_a_users_picture_is_kept():
    name = saved(record()[:300])
    Path("a-fit.png").write_text("mine")
    refused = cli("fit", name, "--out", "a-fit.png")
    assert (refused.exit_code, refused.stdout, "--overwrite" in refused.stderr) == (2, "", True)
    assert "a-fit-2.png" in cli("fit", name).stderr
    assert Path("a-fit.png").read_text() == "mine"


@pytest.mark.slow
def test_the_matched_load_has_the_records_spectrum():
    values = two_peaked()
    outcome = cli("fit", saved(values, 0.01), "--match-spectrum", "--no-plot")
    assert "unsafe" not in outcome.stderr
    Path("case.toml").write_text("dt = 0.005\n" + CASE + outcome.stdout)
    periods, window = np.array([0.07, 0.12, 0.3, 0.9, 3]), np.linspace(-3, 3, 19)
    around = plain_spectrum(values - values.mean(), 0.01, np.outer(periods, np.exp(0.15 * window)).ravel())
    smoothed = np.exp(np.average(np.log(around).reshape(5, -1), axis=1, weights=np.exp(-(window**2) / 2)))
    sampled = plain_spectrum(dfp.sample_loads(dfp.load("case.toml"), 100).values, 0.005, periods)
    assert np.median(sampled, axis=0) == pytest.approx(smoothed, rel=0.2)
    assert "--kind" in cli("fit", "a.csv", "--match-spectrum", "--kind", "kanai-tajimi").stderr


@pytest.mark.parametrize("flags", [[], ["--match-spectrum"]])
def test_a_single_pulse_is_refused(flags):
    outcome = cli("fit", saved(np.eye(600)[200]), *flags)
    assert (outcome.exit_code, "a.csv: the strong part" in outcome.stderr) == (2, True)
