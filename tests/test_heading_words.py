"""No word in a heading is ignored: it is converted, warned of, or refused by name."""

import re
from pathlib import Path

import numpy as np
import pytest
from made_files import with_messages, write

import dfp
from dfp.input.case.case_table import read_cases
from dfp.input.case.linked_files import with_files_read
from dfp.input.case.scatter import read_scatter
from dfp.input.tables.hazard import read_hazard
from dfp.results.hazard import hazard_in_sweep_units

G = 9.80665
SLOPE = np.array([1, 4]) / G  # of a unit wave at 1 and 2 rad/s


def transfer_table(text, load="jonswap", length_unit="m", **keys):
    structure = {"kind": "transfer-function", "file": str(write("a.csv", text)), **keys}
    case = {"length_unit": length_unit, "excitation": {"kind": load}, "structure": structure}
    return with_files_read("", case, Path())["structure"]


def rao(heading, **keys):
    return transfer_table(f"omega (rad/s),{heading}\n1,4\n2,4\n", **keys)


def curve(heading, key="excitation", **keys):
    table = {"file": str(write("a.csv", f"{heading}\n1,2\n3,4\n")), **keys}
    return with_files_read(key, table, Path(), {"length_unit": "m", "excitation": table})


def spectrum(heading):
    return curve(heading, kind="spectrum", psd_one_sided_hz=1)


def design_spectrum(heading):
    return curve(heading, kind="design-spectrum")


def envelope(heading):
    return curve(heading, "excitation.envelope")


def profile(heading):
    return curve(heading, "failure.profile")


def in_sweep(hazard, key="sa", **level):
    level = {"unit": "g"} | ({"period": 0.8} if key == "sa" else {}) | level
    return hazard_in_sweep_units(hazard, f"excitation.level.{key}", {"excitation": {"level": level}})


def hazard(heading, **level):
    return in_sweep(read_hazard(write("a.csv", f"{heading}\n0.1;0.01\n0.2;0.001\n")), **level)


def scatter(corner):
    write("a.csv", f"{corner},5,7,9\n0.5,40,12,1\n1.5,9,30,5\n")
    keys = {"file": "a.csv", "rows": "excitation.significant_height", "columns": "excitation.peak_period"}
    return read_scatter(keys, Path(), {})


def cases(heading):
    return read_cases(write("a.csv", f"name,{heading}\nA,2\n"), {"length_unit": "m"})["A"]


@pytest.mark.parametrize(
    ("read", "heading"),
    [
        (rao, "Heave {} (m/m)"),
        (rao, "Heave (m/m; {})"),
        (transfer_table, "{} frequency (Hz),Heave\n1,2\n3,4\n"),
        (spectrum, "{} frequency (Hz),PSD"),
        (spectrum, "f (Hz),{} PSD (m2/Hz)"),
        (design_spectrum, "{} period (s),Sa (g)"),
        (design_spectrum, "T (s),Sa {} (g)"),
        (envelope, "{} time (s),envelope"),
        (envelope, "t,envelope {}"),
        (profile, "t,{} factor"),
        (hazard, "{} Sa (g);annual rate"),
        (hazard, "Sa (g);{} annual rate"),
        (scatter, "{} Hs (m) \\ Tp (s)"),
        (scatter, "Hs (m) \\ Tp {} (s)"),
        (cases, "structure.zeta {} (%)"),
        (cases, "{} Hs (m)"),
    ],
)
def test_every_reader_names_a_word_that_it_does_not_know(read, heading):
    assert "'doubled'" in with_messages(read, heading.format("doubled"))[2]
    with pytest.raises(dfp.InputError, match="'inverse' in"):
        read(heading.format("inverse"))
    read(heading.format("").replace("; )", ")"))  # as advised, and now without a warning


@pytest.mark.parametrize(
    ("headings", "amplitudes"),
    [
        ("Roll (deg/deg)|Roll (°/°)|Roll (deg per deg)|Roll per wave slope (deg/deg)", 4 * np.degrees(SLOPE)),
        ("Roll (rad/rad)|Roll (deg/rad)|Roll/ka (rad/rad)", 4 * SLOPE),
        ("Roll RAO^2 (deg2/deg2)", 2 * np.degrees(SLOPE)),
        ("Roll RAO^2 (deg2/m2)|Roll RAO²|Roll (deg²/m²)|Roll (deg/m)^2|Roll (deg/m; squared)|abs(Roll)^2", [2, 2]),
        ("Roll ((m/s2)^2/m^2)", [2, 2]),
        ("Roll (m/s2/m)|Roll/ζa|Roll per wave amplitude (deg/m)", [4, 4]),
    ],
)
def test_slopes_and_squares_are_converted(headings, amplitudes):
    for heading in headings.split("|"):
        table = rao(heading)
        assert (table["names"], table["amplitudes"]) == (["Roll"], [pytest.approx(amplitudes)]), heading


def test_a_slope_is_in_the_units_of_the_case():
    assert rao("Roll (rad/rad)", length_unit="ft")["amplitudes"] == [pytest.approx(4 * SLOPE * 0.3048)]
    assert "per wave slope" in with_messages(rao, "Roll (rad/rad)", load="spectrum")[2]
    assert rao("Roll per wave slope (rad/rad)", load="spectrum")["amplitudes"] == [pytest.approx(4 * SLOPE)]


@pytest.mark.parametrize(
    ("heading", "keys", "message"),
    [
        ("Roll (deg/deg)", {"length_unit": None}, "needs gravity"),
        ("Roll per wave slope", {}, "(deg/deg)"),
        ("Roll (-)", {}, "rotation without a dimension"),
        ("Heave per wave height (m/m)", {}, "factor of 2"),
        ("Heave normalised", {}, "'normalised'"),
        ("Heave/L", {}, "'/'"),
        ("Drift (kN/m2)", {}, "is per m2"),
        ("Heave (m/m)", {"load": "kaimal"}, "is no sea"),
    ],
)
def test_an_unclear_rao_is_refused(heading, keys, message):
    with pytest.raises(dfp.InputError, match=re.escape(message)):
        rao(heading, **keys)


def test_names_settle_a_response_and_a_title_does_not():
    assert rao("Heave moonpool (m/m)", names=["moonpool"])["names"] == ["moonpool"]
    assert "'wave slope'" in with_messages(transfer_table, "RAOs per wave slope\nomega,Roll\n1,4\n2,4\n")[2]


@pytest.mark.parametrize(
    "text",
    [
        "w (rad/s),abs(roll),angle(roll)\n1,3,1.5707963\n2,4,0\n",
        "w (rad/s),Re(roll),Im(roll)\n1,0,3\n2,4,0\n",
        "w (rad/s),roll amp,roll angle (deg)\n1,3,90\n2,4,0\n",
        "roll (deg/m),phase (deg),omega\n3,90,1\n4,0,2\n",
        "roll (deg/m),phase (deg),Frequency (rad/s),Period (s)\n3,90,1,6.28\n4,0,2,3.14\n",
        'VARIABLES="w (rad/s)"\n"abs(roll)" "angle(roll)"\nZone t="beta = 0",I= 2,F=POINT\n1 3 1.5707963\n2 4 0\n',
    ],
)
def test_phases_and_frequencies_are_found_by_their_headings(text):
    structure = dfp.TransferFunction(**transfer_table(text))
    assert structure.names == ("roll",)
    np.testing.assert_allclose(structure.at(np.array([1.0, 2.0])), [[3j], [4]], atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "omega,0,45,90\n1,1,2,3\n2,1,2,3\n",
        ",0.0,0.26\n0.2,(1.0-0.02j),(1.0-0.03j)\n0.3,(1.1-0.02j),(1.1-0.03j)\n",
        "4.5 0 1 0.05 -91 0 -0.05\n4.5 0 3 0.01 108 0 0.01\n5.0 0 1 0.05 -91 0 -0.05\n",
    ],
)
def test_a_table_by_heading_is_refused_as_one(text):
    with pytest.raises(dfp.InputError, match="table by heading"):
        transfer_table(text)


def test_encounter_frequencies_need_the_speed_and_the_heading():
    first, second = np.array([1, 2]) + 8 * SLOPE
    ahead = {"speed": 8, "heading": 180}
    beside = f"w (rad/s),we (rad/s),Heave\n1,{first},3\n2,{second},4\n"
    alone = [f"{name},Heave\n{first},3\n{second},4\n" for name in ("Encounter frequency (rad/s)", "omega_e")]
    for text in [beside, *alone]:
        table = transfer_table(text, **ahead)
        assert (table["frequencies"], table["amplitudes"]) == (pytest.approx([1, 2]), [[3, 4]])
        with pytest.raises(dfp.InputError, match=r"give structure\.speed"):
            transfer_table(text)
    with pytest.raises(dfp.InputError, match="give those of the table"):
        transfer_table(beside, speed=15.5, heading=180)
    with pytest.raises(dfp.InputError, match="up to three waves"):
        transfer_table(alone[0], speed=8, heading=30)
    structure = {"kind": "transfer-function", "file": "a.csv"} | ahead
    with pytest.raises(dfp.InputError, match="load cases change those"):
        with_files_read("", {"length_unit": "m", "structure": structure, "sweep": {"structure.speed": [4]}}, Path())


def test_a_hazard_curve_is_of_the_levels_oscillator():
    for heading in [
        "Sa_0.8",
        "SA0P8",
        "Sa(1.25 Hz)",
        "Sa(800 ms)",
        "Sa(0.8,5%)",
        "Sa(0,8 s)",
        "Sa(T1) (g)",
        "Sa RotD50 (0.8 s)",
    ]:
        assert hazard(f"{heading};annual rate")[0].tolist() == [0.1, 0.01]
    for message, headings in {
        "the same period": "Sa_1.0|SA1P0|Sa(0.8 Hz)|1.0 s Sa (g)|Sa 5% damped 1.0|Sa at 1 s in g\nIM",
        "is not the measure": "AvgSa(0.8)|Sa_avg(0.8)",
        "level.damping = 0.02": "Sa(0.8 s, 2%) [g]|Sa(T=0.8s, ξ=0.02)|2 % damping\nSa",
    }.items():
        for heading in headings.split("|"):
            with pytest.raises(dfp.InputError, match=message):
                hazard(f"{heading};annual rate")
    assert hazard("Sa(0.8 s, 2%);annual rate", damping=0.02)[0].tolist() == [0.1, 0.01]


def test_the_usgs_layout_has_a_site_to_a_row():
    text = "name,lon,lat,0.1,0.2,0.4\nSite A,-120,36,1e-2,1e-3,0\nHill town,-121,37,2e-2,3e-3,0\n"
    write("curves.csv", text)
    curves = in_sweep(read_hazard(Path("curves.csv#Hill town")), "pga", unit="m/s2")
    np.testing.assert_allclose(curves, [[0.1 * G, 2e-2], [0.2 * G, 3e-3]])
    with pytest.raises(dfp.InputError, match="line 1 needs an intensity"):
        read_hazard(write("damaged.csv", "lon,lat,n/a,0.2,0.4\n1,2,0.3,0.2,0.1\n"))
    assert hazard("# lon, lat, 12.5, 45.1\nSa;annual rate")[0].tolist() == [0.1, 0.01]
    with pytest.raises(dfp.InputError, match="has 2 sites"):
        read_hazard(Path("curves.csv"))
    for name, message in {"SA1P0/curves.csv": "the same period", "total-PGA.csv": "sweep that measure"}.items():
        with pytest.raises(dfp.InputError, match=message):
            in_sweep(read_hazard(Path(f"{write(name, text)}#1")))


def test_other_heights_and_periods_of_a_sea_are_refused_as_such():
    for corner, message in {"Hmax/Tp": "rows are 'Hmax'", "Hs/T1": "columns are 'T1'"}.items():
        with pytest.raises(dfp.InputError, match=message):
            scatter(corner)
    assert scatter("H1/3 \\ Tp") == scatter("Hs/Tp")
    text = ",Te,Hm0,weights,Tp\n0,8,1.2,0.6,9.3\n1,10.8,2.6,0.4,12.6\n"
    with pytest.raises(dfp.InputError, match="not by 'Te'"):
        read_cases(write("a.csv", text))
    assert list(read_cases(write("a.csv", text.replace("Te", "#Te")))) == ["Hs 1.2, Tp 9.3", "Hs 2.6, Tp 12.6"]


def test_a_table_of_cases_converts_a_speed_and_a_heading():
    assert cases("structure.speed (knots)") == {"structure.speed": pytest.approx(2 * 1852 / 3600)}
    assert cases("structure.heading (rad)") == {"structure.heading": pytest.approx(np.degrees(2))}
