import re

import numpy as np
import pytest
from made_files import CHANNELS, COUNT, DT, MOTION, RECORDS, SAVES, block, columns, with_messages, workbook, write
from support import changed, oscillator

import dfp
from dfp.input.records.record import read_record

TIME = np.arange(COUNT) * DT
SUITE = """duration = 5.0
length_unit = "m"
failure = { thresholds = [1] }
structure = { kind = "oscillator", omega = 6.0, zeta = 0.05 }
[excitation]
kind = "records"
"""


def assert_is_the_motion(motion, factor=1.0):
    assert motion.dt == pytest.approx(DT)
    np.testing.assert_allclose(100 * motion.acceleration, factor * MOTION, atol=0.06)


@pytest.mark.parametrize("kind", RECORDS)
def test_each_format_however_it_was_saved(kind):
    for save in SAVES.values():
        motion, notes, warnings = with_messages(read_record, write("a.txt", save(RECORDS[kind])))
        assert_is_the_motion(motion)
        assert ("200 values" in notes, "offset" in notes, warnings) == (True, kind == "K-NET", "")


@pytest.mark.parametrize("kind", ["PEER", "ESM", "K-NET", "SMC", "CSMIP", "COSMOS", "GeoNet", "a count line"])
def test_a_truncated_record_is_refused(kind):
    lines = RECORDS[kind].splitlines()
    kept = {"CSMIP": 25, "GeoNet": 30}.get(kind, len(lines) - 14)
    with pytest.raises(dfp.InputError, match=r"a\.txt.*truncated"):
        read_record(write("a.txt", "\n".join(lines[:kept])))


def test_decimal_commas_and_workbooks():
    for text in (RECORDS["one column"], RECORDS["units in a row"], RECORDS["seven a line"]):
        assert_is_the_motion(read_record(write("a.csv", text.replace(".", ","))))
    rows = [["Time", "Acceleration"], ["[s]", "[gal]"], *zip(TIME, MOTION, strict=True)]
    assert_is_the_motion(read_record(workbook("a.xlsx", Record=rows)))


def test_the_first_horizontal_channel_is_read_unless_another_is_chosen():
    for kind, text in CHANNELS.items():
        motion, _, warnings = with_messages(read_record, write(kind, text))
        assert_is_the_motion(motion)
        assert "Number 2 was read; choose with --column" in warnings
    assert_is_the_motion(read_record(write("a.v2", CHANNELS["CSMIP"]), column="up"), 0.5)
    assert_is_the_motion(read_record(write("a.v2", CHANNELS["CSMIP"]), column=3), 0.25)


def test_components_side_by_side_are_not_taken_for_one_record():
    path = write("a.txt", columns("", MOTION[::-1], MOTION, np.roll(MOTION, 8), 0.5 * MOTION, separator=" "))
    with pytest.raises(dfp.InputError, match="4 columns and no times; choose one with --column"):
        read_record(path, "gal", DT)
    assert_is_the_motion(read_record(path, "gal", DT, 4), 0.5)
    path = write("b.csv", columns("t,NS (gal),EW (gal)\n", TIME, 0.5 * MOTION, MOTION))
    with pytest.raises(dfp.InputError, match=r"--column: column 2 'NS \(gal\)', column 3"):
        read_record(path)
    assert_is_the_motion(read_record(path, column="ew"))


def test_flags_overrule_the_file_with_a_warning():
    path = write("a.csv", columns("t (s),a (counts)\n", 2 * TIME, MOTION))
    motion, _, warnings = with_messages(read_record, path, "cm/s2", DT)
    assert_is_the_motion(motion)
    assert "is read in cm/s2, as --units asks" in warnings
    assert "has steps of 0.02 s, but is read with 0.01 s" in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (columns("t,a (g x 100)\n", TIME, MOTION), "does not know the unit 'g x 100'"),
        (columns("t,a (m/s3)\n", TIME, MOTION), "is in m/s3"),
        (columns("t (samples),a (g)\n", TIME, MOTION), "does not know the unit 'samples'"),
        (columns("Period (s),Sa (g)\n", TIME, MOTION), "not the time"),
        (columns("PGA = 0.3 g\n", TIME, MOTION), "add --units"),
        (columns("dt = 0.02\nt,a (g)\n", TIME, MOTION), "a step of 0.02 s, and its times 0.01 s"),
        (columns("t,a (g)\n", np.maximum(TIME, 1.2 * TIME - 0.2), MOTION), "not evenly spaced after t = 1"),
        (RECORDS["PEER"].replace("OF G", "OF COUNTS"), "does not know the unit 'counts'"),
        (RECORDS["PEER"] * 2, "goes beyond the 200 values"),
        (RECORDS["ESM"].replace("ACCELERATION", "VELOCITY"), "holds the velocity"),
        (RECORDS["SMC"].replace("2 CORRECTED ACCELEROGRAM", "3 VELOCITY"), "kind 'velocity'"),
        ("In gal\n" + block(MOTION, ".1f", 1), "add --dt"),
        ("Station 7\n1 2 3\n4,5\nSensor B\n" + block(MOTION, "8.1f", 8), "no format that dfp knows"),
        ("<?xml version='1.0'?>\n<record/>", "is XML"),
        (np.linspace(0, 1, 700, dtype="<f4").tobytes(), "not a text file"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_cannot_be_used_is_refused_by_name(text, message):
    with pytest.raises(dfp.InputError, match=rf"a\.txt.*{re.escape(message)}") as caught:
        read_record(write("a.txt", text))
    assert "decimal comma" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (columns("t,a (g)\n", TIME, MOTION), "which no recorded earthquake has"),
        (columns("t,a (gal)\n", 1000 * TIME, MOTION), "which no accelerograph takes"),
        (RECORDS["ESM"].replace("PGA_CM/S^2: ", "PGA_CM/S^2: 1"), "but its header says"),
        ("Scale factor: 0.1\n" + RECORDS["two columns"], "no such factor is applied"),
    ],
    ids=["peak", "step", "header", "factor"],
)
def test_an_unlikely_record_gets_a_warning(text, message):
    with pytest.warns(dfp.DfpWarning, match=message):
        read_record(write("a.txt", text))


def test_a_pulse_keeps_its_mean():
    pulse = 100 * np.sin(np.pi * np.minimum(TIME, 1))
    motion, notes, warnings = with_messages(read_record, write("a.csv", columns("t,a (gal)\n", TIME, pulse)))
    np.testing.assert_allclose(100 * motion.acceleration, pulse, atol=1e-5)
    assert ("offset" in notes, warnings) == (False, "")
    padded = np.concatenate([MOTION + 100, np.zeros(10)])
    assert "never stops moving" in with_messages(read_record, write("b.txt", block(padded, ".1f", 1)), "gal", DT)[2]


def test_respond_takes_the_options_and_removes_an_offset():
    problem = changed(oscillator(), length_unit="m")
    clean = dfp.respond(problem, write("a.at2", RECORDS["PEER"]))
    shifted = dfp.respond(
        problem, write("a.txt", columns("", TIME**2 % 0.3, MOTION + 40)), units="gal", dt=DT, column=2
    )
    assert shifted.peaks[0].peak == pytest.approx(clean.peaks[0].peak, rel=0.02)
    assert "A baseline offset of 40" in shifted.notes[0]


def test_a_suite_mixes_formats_and_takes_a_step_and_a_column():
    write("records/a.EW", RECORDS["K-NET"])
    write("records/b.csv", columns("t,a (g/10)\n", 2 * TIME, MOTION / 98.0665))
    write("records/c.txt", block(MOTION / 1000, "9.4f", 5))
    text = SUITE + 'files = "records/*"\nunits = "g"\ndt = 0.005\n'
    suite = dfp.load(write("a.toml", text)).excitation
    assert [(record.dt, record.units) for record in suite.records] == [(DT, "cm/s2"), (0.02, "m/s2"), (0.005, None)]
    for record, factor in zip(suite.records, (1, 100, 1000), strict=True):
        np.testing.assert_allclose(factor * record.values[:, 0], MOTION, atol=0.06)
    with pytest.raises(dfp.InputError, match=r"dt = 0\.005 is not used"):
        dfp.load(write("a.toml", text.replace("records/*", "records/a.EW")))
    write("three.v2", CHANNELS["CSMIP"])
    matrices = '"matrices", mass = [1, 1], stiffness = [[9, 0], [0, 9]], influence = [[1, 0], [0, 1]], damping = { ratio = 0.1 }'  # noqa: E501
    text = SUITE.replace('"oscillator", omega = 6.0, zeta = 0.05', matrices).replace("[1] }", "[1], at = 1 }")
    (record,) = dfp.load(write("a.toml", text + 'files = "three.v2"\ncolumn = [2, 3]')).excitation.records
    np.testing.assert_allclose(record.values, np.outer(MOTION, [1, 0.25]))
