"""Records that are not what they are taken for, files that were refused wrongly, and the advice about them."""

import numpy as np
import pytest
from made_files import CHANNELS, COUNT, DT, MOTION, PEAK, RECORDS, SAVES, block, columns, with_messages, write

import dfp
from dfp.input.records.record import read_record

TIME = np.arange(COUNT) * DT


def peer(direction):
    return RECORDS["PEER"].replace("Made up\n", f"Made up\nValley, 1/2/2003, Up Hill School, {direction}\n")


def table(heading, values=MOTION):
    return columns(heading, TIME, values)


def pairs(name="EW", times=TIME):
    return (
        f"UNCORRECTED ACCELEROGRAM DATA\n0911131\nCHAN  1: {name}       (STA CHN:  1)\nNO. OF POINTS = {COUNT}\n"
        f"UNITS OF UNCOR ACCEL ARE SEC AND G/10.     MAX  = {PEAK / 980.665:.3f} G, AT   1.000 SEC\n"
        + block([13043] * 100, "5d", 16)
        + block(np.zeros(50), "10.3f", 8)
        + block(np.column_stack([times, MOTION / 98.0665]).ravel(), "7.3f", 10)
        + "/&  END OF DATA FOR CHANNEL  1\n"
    )


def load_suite(keys, top=""):
    text = 'duration = 4.0\nlength_unit = "m"\n[structure]\nkind = "oscillator"\nomega = 10.0\nzeta = 0.05\n'
    text += f'[excitation]\nkind = "records"\n{keys}\n[failure]\nthresholds = [0.04]\n{top}'
    return with_messages(dfp.load, write("case.toml", text))


UNUSUAL = {
    "a.AT2 up": (peer("UP"), "vertical"),
    "a.AT2 down": (peer("DWN (USGS STATION 931)"), "vertical"),
    "a.AT2 v": (peer("V"), "vertical"),
    "RSN6_ELC-UP.AT2": (RECORDS["PEER"], "vertical"),
    "RSN77_PULDWN.AT2": (RECORDS["PEER"], "vertical"),
    "a.ASC z": (RECORDS["ESM"].replace("HNE", "HNZ"), "vertical"),
    "a.ASC deep": ("SENSOR_DEPTH_M: 80\n" + RECORDS["ESM"], "borehole"),
    "a.UD": (RECORDS["K-NET"].replace("E-W", "U-D"), "vertical"),
    "a.UD2": (RECORDS["K-NET"].replace("E-W", "6"), "vertical"),
    "a.NS1": (RECORDS["K-NET"].replace("E-W", "1"), "borehole"),
    "a.smc": (RECORDS["SMC"].replace("= 360", "= UP"), "vertical"),
    "a.v2c": (RECORDS["COSMOS"].replace("360 deg", "Up"), "vertical"),
    "a.v1": (pairs("V"), "vertical"),
    "a.V2A": (RECORDS["GeoNet"].replace("S16W", "Up"), "vertical"),
    "a.csv heading": (table("t (s),acc_z (gal)\n"), "vertical"),
    "a.csv title": (table("Component: UD\nt (s),acc (gal)\n"), "vertical"),
    "IT.AQV..HNZ.D.csv": (table("t (s),acc (gal)\n"), "vertical"),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_a_vertical_or_borehole_channel_is_named_unless_it_is_asked_for(name):
    text, orientation = UNUSUAL[name]
    path = write(name.split()[0], text)
    assert f"--column {orientation}" in with_messages(read_record, path)[2]
    assert not with_messages(read_record, path, column=orientation)[2]
    assert f"1 of 1 channels are {orientation}" in load_suite(f'files = "{path}"')[2]
    assert not load_suite(f'files = "{path}"\ncolumn = "{orientation}"')[2]


@pytest.mark.parametrize(
    ("name", "text"),
    [("scaled-up.AT2", peer("140")), ("Upland.AT2", RECORDS["PEER"]), ("a.NS2", RECORDS["K-NET"].replace("E-W", "4"))],
    ids=["azimuth", "station", "surface"],
)
def test_a_horizontal_channel_gets_no_warning(name, text):
    assert not with_messages(read_record, write(name, text))[2]


def test_a_pattern_that_takes_verticals_can_be_narrowed():
    for factor, direction in enumerate(["E-W", "N-S", "U-D"], 1):
        text = RECORDS["K-NET"].replace("E-W", direction).replace("Max. Acc.", "Remark")
        write(f"A.{direction[::2]}", text.replace("2000(gal)", f"{1000 * factor}(gal)"))
    assert "1 of 3 channels are vertical" in load_suite('files = "A.*"')[2]
    assert not load_suite('files = ["A.EW", "A.NS"]')[2]


def test_a_pair_may_hold_a_vertical_that_is_asked_for():
    write("a.V2", CHANNELS["CSMIP"])
    text = 'duration = 4.0\nlength_unit = "m"\n[structure]\nkind = "matrices"\nmass = [[1.0, 0.0], [0.0, 1.0]]\n'
    text += "stiffness = [[90.0, 0.0], [0.0, 80.0]]\ndamping = [[1.0, 0.0], [0.0, 1.0]]\n"
    text += "influence = [[1.0, 0.0], [0.0, 1.0]]\n[failure]\nthresholds = [1.0]\nat = 1\n"
    text += '[excitation]\nkind = "records"\nfiles = "a.V2"\ncolumn = '
    slip, _, warning = with_messages(dfp.load, write("a.toml", text + "[2, 1]"))
    assert "1 of 2 channels are vertical" in warning
    meant, _, warning = with_messages(dfp.load, write("a.toml", text + '[2, "vertical"]'))
    assert not warning and meant.excitation == slip.excitation


@pytest.mark.parametrize("save", SAVES)
def test_csmip_pairs_of_time_and_value(save):
    motion, _, warning = with_messages(read_record, write("a.v1", SAVES[save](pairs("V") + pairs())), column=2)
    assert motion.dt == pytest.approx(DT) and not warning
    np.testing.assert_allclose(motion.acceleration, MOTION / 100, atol=5e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [(pairs(times=TIME**1.5), "uneven times"), (pairs()[:-500], "truncated")],
    ids=["uneven", "cut"],
)
def test_csmip_pairs_are_refused_for_the_true_reason(text, message):
    with pytest.raises(dfp.InputError, match=message):
        read_record(write("a.v1", text))


@pytest.mark.parametrize("ending", ["\0" * 80, "\0" * 80 + "\n", "\x1a\r\n", "\0\0\n\0\0\n \n"])
@pytest.mark.parametrize("name", ["two columns", "PEER", "K-NET"])
def test_padding_at_the_end_is_dropped(name, ending):
    motion = read_record(write("a.txt", RECORDS[name] + ending))
    np.testing.assert_array_equal(motion.acceleration, read_record(write("b.txt", RECORDS[name])).acceleration)


def test_null_bytes_amid_the_values_are_damage():
    text = RECORDS["two columns"]
    with pytest.raises(dfp.InputError, match="damaged"):
        read_record(write("a.txt", text[:500] + "\0" * 80 + text[580:]))


def test_a_unit_may_end_a_sentence():
    motion = read_record(write("a.v1c", RECORDS["COSMOS"].replace("cm/sec2(04),", "cm/sec2.   (04)")))
    np.testing.assert_allclose(motion.acceleration, MOTION / 100)


def test_each_factor_is_shown_and_a_surprising_order_is_named():
    for number in (6, 77, 1690):
        write(f"RSN{number}.csv", table("t (s),acc (gal)\n", MOTION + np.log(number) * MOTION / 10))
    scale = "\nscale = [1.0, 2.0, 3.0]"
    _, notes, warning = load_suite('files = "RSN*"' + scale)
    assert "RSN1690.csv × 1.0, RSN6.csv × 2.0, RSN77.csv × 3.0" in notes
    assert "RSN1690.csv before RSN6.csv" in warning
    assert load_suite('files = "RSN*"', '[sweep]\n"excitation.scale" = [[1.0, 2.0, 3.0]]')[2] == warning
    _, notes, warning = load_suite('files = ["RSN6.csv", "RSN77.csv", "RSN1690.csv"]' + scale)
    assert "RSN6.csv × 1.0" in notes and not warning
    assert not load_suite('files = "RSN*"\nscale = 2.0')[2]


@pytest.mark.parametrize(
    ("heading", "values", "advice"),
    [("t (s),load (N)\n", 50 * MOTION, "dividing a force by the mass"), ("t (s),acc (g)\n", MOTION, "mend its header")],
    ids=["force", "peak"],
)
def test_a_suite_is_not_told_to_overrule_a_header_which_it_cannot(heading, values, advice):
    write("a.csv", table(heading, values))
    try:
        message = load_suite('files = "a.csv"')[2]
    except dfp.InputError as error:
        message = str(error)
    assert advice in message and "excitation.units" not in message
    write("a.csv", table("t (s),acc (cm/s2)\n"))
    assert not load_suite('files = "a.csv"')[2]


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (table("t (s),acc (counts)\n"), 'units = "cm/s2"'),
        (table("t (s),acc\n"), 'units = "cm/s2"'),
        ("acc (gal)\n" + block(MOTION, ".1f", 1), f"dt = {DT}"),
        (columns("t (s),acc x (gal),acc y (gal)\n", TIME, MOTION, MOTION[::-1]), "column = 2"),
    ],
    ids=["unknown unit", "no unit", "no step", "two columns"],
)
def test_the_key_that_a_refusal_names_mends_it(text, key):
    write("a.csv", text)
    with pytest.raises(dfp.InputError, match=f"excitation.{key.split()[0]}"):
        load_suite('files = "a.csv"')
    record = load_suite(f'files = "a.csv"\n{key}')[0].excitation.records[0]
    np.testing.assert_allclose(record.values[:, 0], MOTION)


def test_uneven_times_are_not_overruled_silently():
    write("a.csv", columns("t (s),acc (gal)\n", TIME**1.5, MOTION))
    assert "uneven times" in load_suite(f'files = "a.csv"\ndt = {DT}')[2]


@pytest.mark.parametrize("heading", ["relative acc (gal)", "roof acceleration (gal)", "acc (gal, normalised)"])
def test_an_unknown_word_in_a_heading_is_named(heading):
    path = write("a.csv", columns(f"t (s);{heading}\n", TIME, MOTION, separator=";"))
    try:
        message = with_messages(read_record, path)[2]
    except dfp.InputError as error:
        message = str(error)
    assert any(f"'{word}'" in message for word in ("relative", "roof", "normalised"))


def test_a_function_of_the_acceleration_is_refused():
    with pytest.raises(dfp.InputError, match="'cumulative'"):
        read_record(write("a.csv", table("t (s),cumulative acc (gal)\n")))


@pytest.mark.parametrize("heading", ["Ground acceleration N-S (gal)", "corrected acc_x [cm/s2]", "HNE (gal)"])
def test_the_usual_words_pass(heading):
    assert not with_messages(read_record, write("a.csv", table(f"Elapsed time (s),{heading}\n")))[2]
