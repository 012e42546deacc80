"""Headings, and the tables whose meaning hangs on them: spectra, envelopes, hazard curves and transfer functions."""

import re
from pathlib import Path

import numpy as np
import pytest
from made_files import HAZARD, HAZARDS, SAVES, columns, with_messages, write

import dfp
from dfp.input.case.linked_files import with_files_read
from dfp.input.headings import read_heading
from dfp.input.tables.hazard import read_hazard
from dfp.results.hazard import hazard_in_sweep_units

G = 9.80665


def read(key, text, length_unit=None, **keys):
    """The table at `key`, once its file has been read."""
    case = {"length_unit": length_unit, key: keys | {"file": str(write("a.csv", text))}}
    return with_files_read("", case, Path())[key]


@pytest.mark.parametrize(
    ("size", "headings"),
    [
        (
            1.0,
            "a (m/s²)|acc [m s^-2]|a_mps2|acc ms-2|ACC (M/SEC/SEC)|a in m/s**2|time (s)|S (m2/rad/s)|PSD (m/s2)^2/Hz",
        ),
        (G, "a / g|Sa(T1)/g|acc_g_x|Sa(0.7 s) in g|Channel 10 (g)|Acc N-S [G]"),
        (G / 1000, "acc (mg)|acc (×10⁻³ g)|acc (0.001 g)|acc milli-g"),
        (0.01, "acc (gal)|acc_cm_s2|drift (%)"),
        (0.001, "t/ms|Time_ms|time, msec|Zeit [ms]"),
        (None, "t|S|S(f)|x10|SA(0.2)|density (measured)|acc (EW)|probability in 50 years"),
    ],
)
def test_a_heading_gives_its_whole_unit(size, headings):
    for text in headings.split("|"):
        heading = read_heading(text)
        assert (heading.unit and heading.unit.size, heading.unknown) == (pytest.approx(size), None), text


def test_a_unit_is_never_matched_in_part():
    for text in [
        "a (g*10)",
        "a x 1000 (g)",
        "a (furlong/s2)",
        "a in tenths of g",
        "a (g) (m/s2)",
        "ASD (g/√Hz)",
        "ln rate",
        "t (ticks)",
    ]:
        heading = read_heading(text)
        assert (heading.unit, bool(heading.unknown)) == (None, True), text


def test_a_spectrum_is_converted():
    table = read("excitation", "PSD (g²/Hz),f (kHz)\n0.04,2\n0.01,0.02\n", "mm", kind="spectrum", psd_one_sided_hz=1)
    assert (table["frequencies"], table["frequency_unit"]) == ([20, 2000], "Hz")
    assert table["values"] == pytest.approx([0.01 * (1000 * G) ** 2, 0.04 * (1000 * G) ** 2])
    table = read("excitation", "Frequencies in rad/s\n1 5\n2 6\n", kind="spectrum", psd_two_sided=1)
    assert (table["frequencies"], table["frequency_unit"]) == ([1, 2], "rad/s")


def test_a_design_spectrum_and_an_envelope_are_converted():
    table = read("excitation", "f (Hz),Sa (%g)\n0.5,10\n10,50\n", "m", kind="design-spectrum")
    assert (table["periods"], table["values"], table["unit"]) == ([0.1, 2], pytest.approx([G / 2, G / 10]), "m/s2")
    write("e.csv", "t (min),level (%)\n0,0\n2,50\n")
    table = with_files_read("excitation.envelope", {"file": "e.csv"}, Path())
    assert table == {"times": [0, 120], "values": [0, 0.5]}


@pytest.mark.parametrize(
    ("heading", "keys", "message"),
    [
        ("f (Hz),S (m2/Hz)", {"psd_one_sided": 1}, "is one-sided per Hz, but the case gives psd_one_sided"),
        ("f (Hz),S (m2 s/rad)", {"psd_one_sided_hz": 1}, "is per rad/s"),
        ("omega,two-sided PSD", {"psd_one_sided": 1}, "write intensity or psd_two_sided"),
        ("f (Hz),PSD (g2/Hz)", {"psd_one_sided_hz": 1}, "length_unit"),
        ("f (Hz),PSD (dB)", {"psd_one_sided_hz": 1}, "does not know the unit 'dB'"),
        ("T (s),Sa (g)", {"psd_one_sided_hz": 1}, "use kind = 'design-spectrum'"),
        ("T (s),S(T)", {"psd_one_sided_hz": 1}, "per second of period"),
        ("f (Hz),Fourier amplitude", {"psd_one_sided_hz": 1}, "is no spectral density"),
        ("time (s),value", {"psd_one_sided_hz": 1}, "makes it a history"),
        ("frequency,PSD", {"psd_one_sided_hz": 1}, "add frequency_unit"),
        ("T (s),Sa (g)", {"kind": "design-spectrum", "unit": "m/s2"}, "is in g, but unit is 'm/s2'"),
        ("T (s),Sd (cm)", {"kind": "design-spectrum"}, "is a displacement"),
        ("T (s),Sa at 2% damping (g)", {"kind": "design-spectrum"}, "give damping = 0.02"),
    ],
)
def test_a_heading_that_contradicts_the_case_is_refused(heading, keys, message):
    with pytest.raises(dfp.InputError, match=rf"a\.csv.*{re.escape(message)}"):
        read("excitation", f"{heading}\n1,2\n3,4\n", **{"kind": "spectrum"} | keys)


def test_each_swept_file_has_its_own_unit():
    write("hz.csv", "f (Hz),S\n1,2\n3,4\n")
    write("omega.csv", "omega,S\n1,2\n3,4\n")
    text = """duration = 1.0\nfailure = { thresholds = [1] }\nsweep = { "excitation.file" = ["hz.csv", "omega.csv"] }
        structure = { kind = "oscillator", omega = 6.0, zeta = 0.05 }
        excitation = { kind = "spectrum", intensity = 1 }"""
    swept = dfp.load(write("a.toml", text)).sweep["excitation.file"]
    assert [spectrum["frequency_unit"] for spectrum in swept] == ["Hz", "rad/s"]


@pytest.mark.parametrize("kind", HAZARDS)
def test_hazard_curves_however_they_were_saved(kind):
    for save in SAVES.values():
        hazard = read_hazard(write("a.csv", save(HAZARDS[kind])))
        np.testing.assert_allclose(hazard.table, HAZARD, rtol=1e-6)
        assert (hazard.intensity.quantity, hazard.intensity.unit.size) == ("PGA", G)


def test_a_site_or_a_column_is_chosen_after_a_hash():
    write("sites.csv", HAZARDS["OpenQuake"] + "9.2,45.2,0,0.5,0.1,0,0,0\n")
    np.testing.assert_allclose(read_hazard(Path("sites.csv#2")).table[:, 1], -np.log([0.5, 0.9]) / 50)
    write("curves.csv", "IM,rate A,rate B\n1,0.1,0.3\n2,0.01,0.03\n")
    assert read_hazard(Path("curves.csv#B")).table[:, 1].tolist() == [0.3, 0.03]
    for name, message in {"sites.csv": "has 2 sites", "curves.csv": "has several curves"}.items():
        with pytest.raises(dfp.InputError, match=message):
            read_hazard(Path(name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("IM,probability of exceedance\n1,0.5\n2,0.1\n", "in how many years"),
        ("IM,PoE in 50 years\n1,50\n2,10\n", "if it is per cent"),
        ("IM,Dépassement en 50 ans\n1,0.5\n2,0.1\n", "does not say plainly"),
        ("1,72\n2,475\n", "need a heading that says so"),
        ("IM,rate\n1,0.1\n2,0\n3,0.01\n", "fall as the intensity grows"),
    ],
)
def test_an_unclear_hazard_curve_is_refused(text, message):
    with pytest.raises(dfp.InputError, match=rf"a\.csv.*{message}"):
        read_hazard(write("a.csv", text))


def test_a_hazard_that_is_not_named_gets_a_warning():
    assert (
        "taken as annual rates" in with_messages(read_hazard, write("a.csv", "PGA,Überschreitung\n1,0.5\n2,0.1\n"))[2]
    )
    assert "intensities must come first" in with_messages(read_hazard, write("a.csv", columns("", *HAZARD.T[::-1])))[2]


def test_a_hazard_curve_is_checked_against_the_sweep():
    def levels(heading, key, **level):
        hazard = read_hazard(write("a.csv", columns(f"{heading},annual rate\n", *HAZARD.T)))
        return hazard_in_sweep_units(hazard, f"excitation.{key}", {"excitation": {"level": level}})[:, 0]

    np.testing.assert_allclose(levels("Sa(1.0 s) [m/s2]", "level.sa", period=1.0, unit="g"), HAZARD[:, 0] / G)
    for heading, key, message in [
        ("Sa(0.2 s) [g]", "level.sa", "the level is Sa at 1 s"),
        ("PGA (g)", "level.sa", "sweep that measure"),
        ("PGA (g)", "intensity", "density of noise"),
    ]:
        with pytest.raises(dfp.InputError, match=message):
            levels(heading, key, period=1.0, unit="g")
    assert "the two are the same number" in with_messages(levels, "PGA (g)", "scale")[2]


@pytest.mark.parametrize(
    "text",
    [
        "f (Hz),Heave (m/m),Heave phase (deg),Roll (deg/m),Roll phase (deg)\n0.1,1,0,3,90\n0.2,2,180,4,-90\n",
        "Period [s];Heave amp;Phase [rad];Roll amp;Phase [rad]\n5;2;3,14159265;4;-1,57079633\n10;1;0;3;1,57079633\n",
        ",Heave,,Roll,\nfreq_hz,Re,Im,Re,Im\n0.1,1,0,0,3\n0.2,-2,0,0,-4\n",
        "f,T,Heave,Heave lag,Roll,Roll lag\nHz,s,mm/mm,deg,deg/m,deg\n0.1,10,1,0,3,-90\n0.2,5,2,-180,4,90\n",
    ],
)
def test_transfer_functions(text):
    for save in SAVES.values():
        table = read("structure", save(text), kind="transfer-function")
        structure = dfp.TransferFunction(**table)
        assert [name.lower() for name in structure.names] == ["heave", "roll"]
        np.testing.assert_allclose(structure.at(2 * np.pi * np.array([0.1, 0.2])), [[1, 3j], [-2, -4j]], atol=1e-6)


def test_a_transfer_function_per_foot_is_converted_and_an_unclear_one_refused():
    table = read("structure", "omega,Roll (deg/ft)\n1,3.048\n2,0\n", "m", kind="transfer-function")
    assert table["amplitudes"] == [pytest.approx([10, 0])]
    for heading, message in {
        "omega,heave,phase": "degrees or radians",
        "omega,phase (deg),heave": "out of place",
        "omega,roll,heave phase (deg)": "out of place",
        "omega,heave (dB),phase (deg)": "'dB'",
        "omega,Heading (deg),heave": "not a response",
    }.items():
        with pytest.raises(dfp.InputError, match=message):
            read("structure", f"{heading}\n1,1,0.5\n2,2,3\n", kind="transfer-function")
