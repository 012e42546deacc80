"""Small made-up files in each format that dfp reads, and the ways in which people save them."""

import gzip
from pathlib import Path

import numpy as np
import openpyxl

from dfp.input.notes import listening

DT, COUNT = 0.01, 200
_TIME = np.arange(COUNT) * DT
# In cm/s². It starts and ends at rest, and its largest values fill their fields.
MOTION = np.round(300 * np.sin(2 * np.pi * 3 * _TIME) * np.sin(np.pi * _TIME / 2) ** 2, 1)
PEAK = np.abs(MOTION).max()
STIFFNESS = np.array([[2000.0, -1000.0, 0.0], [-1000.0, 2500.0, -1500.0], [0.0, -1500.0, 1500.0]])

SAVES = {
    "plain": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def write(name, content):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def workbook(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return Path(name)


def with_messages(function, *arguments, **options):
    """The result, and the notes and the warnings as one text each."""
    notes, warnings = [], []
    with listening(notes.append, warnings.append):
        result = function(*arguments, **options)
    return result, "\n".join(notes), "\n".join(warnings)


def block(values, style, in_a_line):
    cells = [format(value, style) for value in values]
    return "".join("".join(cells[at : at + in_a_line]) + "\n" for at in range(0, len(cells), in_a_line))


def columns(heading, *values, separator=","):
    rows = (separator.join(f"{value:.8g}" for value in row) for row in zip(*values, strict=True))
    return heading + "\n".join(rows) + "\n"


def _peer():
    header = f"Made up\nACCELERATION TIME SERIES IN UNITS OF G\nNPTS= {COUNT}, DT= .0100 SEC\n"
    return header + block(MOTION / 980.665, "15.7E", 5) + "*** End ***\n"


def _esm():
    fields = {"EVENT_NAME": "Made up", "SAMPLING_INTERVAL_S": DT, "NDATA": COUNT, "STREAM": "HNE", "UNITS": "cm/s^2"}
    fields |= {"PGA_CM/S^2": PEAK, "DATA_TYPE": "ACCELERATION", "USER5": ""}
    return "".join(f"{key}: {value}\n" for key, value in fields.items()) + block(MOTION, ".6f", 1)


def _knet():
    fields = {"Origin Time": "2001/02/03 04:05:00", "Sampling Freq(Hz)": "100Hz", "Duration Time(s)": 2, "Dir.": "E-W"}
    fields |= {"Scale Factor": "2000(gal)/8000000", "Max. Acc. (gal)": PEAK, "Memo.": ""}
    counts = np.rint(4000 * (MOTION - 7.7)).astype(int)
    return "".join(f"{key:18}{value}\n" for key, value in fields.items()) + block(counts, "9d", 8)


def _smc():
    integers, reals = np.full(48, -32768), np.full(50, 1.7e38)
    integers[[15, 16]], reals[[1, 29, 31]] = (2, COUNT), (1 / DT, MOTION.max(), MOTION.min())
    text = "2 CORRECTED ACCELEROGRAM\n" + "*\n" * 4 + "station = Made up   component= 360\n" + "*\n" * 5
    values = block(MOTION, "11.4E", 8).replace("E+0", "E+").replace("E-0", "E-")
    return text + block(integers, "10d", 8) + block(reals, "15.7E", 5) + "| 2 remarks\n|\n" + values


def _csmip(name="90 DEG", factor=1.0):
    text = f"CORRECTED ACCELEROGRAM   MADE UP   CHAN  1: {name}\nPEAK ACCELERATION = {factor * PEAK} CM/SEC/SEC\n"
    text += block(range(32), "5d", 16)
    for quantity, unit, values in (("accel", "cm/sec2", factor * MOTION), ("veloc", "cm/sec", MOTION / 20)):
        text += f" {COUNT} points of {quantity} data equally spaced at  .010 sec, in {unit}. (8f10.5)\n"
        text += block(values, "10.5f", 8)
    return text + "/&  ----------  END OF DATA FOR CHANNEL  1  ----------\n"


def _cosmos(quantity="acceleration", unit="cm/sec2(04)", values=MOTION, style="10.5f", format_="8F10.5"):
    reals = np.full(100, -999.0)
    reals[[21, 33, 41, 61, 63]] = 0.5, DT / 2, 0.980665, 1000 * DT, np.abs(values).max()
    return (
        f"Corrected {quantity}   (Format v01.20 with 13 text lines)\nSta Chan  1: 360 deg\n"
        "Values used when parameter or data value is unknown/unspecified:   -999, -999.0\n"
        f" 100 Integer-header values follow on  10 lines, Format= (10I8)\n{block([-999] * 100, '8d', 10)}"
        f" 100 Real-header values follow on  20 lines, Format= (5F15.6)\n{block(reals, '15.6f', 5)}"
        '   1 Comment line(s) follow, each starting with a "|":\n| made up\n'
        f"     {COUNT} {quantity} pts, approx   2 secs, units={unit},Format=({format_})\n{block(values, style, 8)}"
        f"End-of-data for Chan  1 {quantity}\n"
    )


def _geonet(name="S16W"):
    integers = np.zeros(40, int)
    integers[33:36] = COUNT
    return (
        f"Corrected accelerogram, made up\nNumber of points  {COUNT}    Duration 1.99 sec\n"
        f"Instrument corrected data at 0.010 sec intervals\nComponent {name}  Accelerometer Axis\n"
        f"Acceleration:  peak  {10 * PEAK:.1f} mm/s/s at  1.08 sec\nVelocity:      peak     1.65 mm/s\n"
        + block(integers, "8d", 10)
        + block(np.zeros(60), "8.2f", 10)
        + block([*10 * MOTION, *MOTION, *MOTION], "8.2f", 10)
    )


RECORDS = {
    "PEER": _peer(),
    "ESM": _esm(),
    "K-NET": _knet(),
    "SMC": _smc(),
    "CSMIP": _csmip(),
    "CSMIP V1": f"Chan  1: 90 Deg\n {COUNT} Accelerogram points at 100 pts/sec in units of g.  Format: (8f9.6)\n"
    + block(MOTION / 980.665, "9.6f", 8),
    "COSMOS": _cosmos("velocity", "cm/sec(05)", MOTION / 20) + _cosmos(),
    "COSMOS V0": _cosmos("acceleration", "counts (50)", np.rint(2000 * MOTION).astype(int), "8d", "8I8"),
    "GeoNet": _geonet(),
    "two columns": columns("Made up\ntime (ms),acceleration (gal)\n", 1000 * _TIME, MOTION),
    "units in a row": columns("Time;Vel;Acc\ns;cm/s;cm/s2\n", _TIME, MOTION / 20, MOTION, separator=";"),
    "spaced headings": columns("# time [s] acceleration [cm/s/s]\n", _TIME, MOTION, separator=" "),
    "spaced units": columns("Time Disp Acc\n(sec) (cm) (cm/s/s)\n", _TIME, MOTION / 400, MOTION, separator=" "),
    "numbered rows": columns(",t/s,acc_cm_s2\n", range(COUNT), _TIME, MOTION),
    "one column": "Sampling rate: 100 Hz\nUnits: gal\n" + block(MOTION, ".1f", 1) + "END\n",
    "a count line": f"In units of cm/s2\n{COUNT} {DT}\n" + block(MOTION, ".1f", 1),
    "seven a line": "dt = 10 ms, in cm/s2\n" + block(MOTION, "8.1f", 7),
    "pairs": "Acceleration in gal\n" + block(np.column_stack([_TIME, MOTION]).ravel(), "9.2f", 8),
}
CHANNELS = {"CSMIP": _csmip("UP", 0.5) + _csmip() + _csmip("0 DEG", 0.25), "GeoNet": _geonet("Up") + _geonet()}

_HARWELL_BOEING = (
    f"{'Made up':72}KEY\n{block([4, 1, 1, 2, 0], '14d', 5)}RSA{' ' * 11}{block([3, 3, 5, 0], '14d', 4)}"
    f"{'(16I1)':16}{'(16I1)':16}(1P,3D13.6)\n1356\n12233\n"
) + block([2000, -1000, 2500, -1500, 1500], "13.6E", 3).replace("E", "D")
_ANSYS = (
    f"Stiffness matrix\n{block([20, 4, 5, 5, 3], '14d', 5)}RSA{' ' * 11}{block([3, 3, 5, 0], '14d', 4)}"
    f"(I14)           (I14)           (d25.15)            (d25.15)\nF{' ' * 13}{block([1, 3], '14d', 2)}"
    + block([1, 3, 5, 6, 1, 2, 2, 3, 3], "14d", 1)
    + block([2000, -1000, 2500, -1500, 1500, 7, 8, 9], "25.15E", 1)
)
_LOWER = "1 1 2e3\n2 1 -1e3\n2 2 2.5e3\n3 2 -1.5e3\n3 3 1.5e3\n"
MATRICES = {
    "Harwell-Boeing": _HARWELL_BOEING,
    "ANSYS": _ANSYS,
    "Matrix Market": f"%%MatrixMarket matrix coordinate real symmetric\n3 3 5\n{_LOWER}",
    "triplets": _LOWER,
    "triplets below their size": f"3 3 5\n{_LOWER}",
    "triplets from 0": "row,col,value\n0,0,2000\n0,1,-1000\n1,0,-1000\n1,1,2500\n1,2,-1500\n2,1,-1500\n2,2,1500\n",
    "Abaqus": "** made up\n4,1, 4,1, 2e3\n4,2, 4,1, -1e3\n4,2, 4,2, 2.5e3\n4,2, 90,1, -1.5e3\n90,1, 90,1, 1.5e3\n",
    "dense": columns("Stiffness in N/m\n", *STIFFNESS),
}
HAZARD = np.array([[0.05, 2e-2], [0.2, 3e-3], [0.8, 1e-4], [3.2, 1e-6]])
_IN_50 = -np.expm1(-50 * HAZARD[:, 1])
HAZARDS = {
    "rates": columns("PGA (g),MAFE\n", *HAZARD.T) + "10,0\n20,0\n",
    "return periods": columns("Return period (years);PGA (g)\n", 1 / HAZARD[:, 1], HAZARD[:, 0], separator=";"),
    "probabilities": columns("PGA (g),PoE in 50 yr (%)\n0.001,100\n", HAZARD[:, 0], 100 * _IN_50),
    "cells in per cent": columns("PGA (g),PoE in 50 years\n", HAZARD[:, 0], 100 * _IN_50)
    .replace("\n", "%\n")
    .replace("years%", "years"),
    "annual probabilities": columns("PGA (g),AEP\n", HAZARD[:, 0], -np.expm1(-HAZARD[:, 1])),
    "years in the title": columns(
        "# Probability of exceedance in 50 years\nPGA (g),mean,84th\n", HAZARD[:, 0], _IN_50, _IN_50**0.9
    ),
    "OpenQuake": columns(
        "#,,,\"generated_by='OpenQuake engine 3.20', kind='mean', investigation_time=50.0, imt='PGA'\"\n"
        "lon,lat,depth,poe-0.05,poe-0.2,poe-0.8,poe-3.2,poe-9.0\n",
        *([value] for value in (9.1, 45.2, 0.0, *_IN_50, 0.0)),
    ),
}
SEA_STATES = {(0.5, 5.0): 40, (0.5, 7.0): 12, (1.5, 5.0): 9, (1.5, 7.0): 30, (1.5, 9.0): 5, (2.5, 9.0): 4}
SCATTERS = {
    "centres": "Hs \\ Tp,5,7,9\n0.5,40,12,\n1.5,9,30,5\n2.5,0,-,4\n",
    "ranges and totals": "Site 3, all year\n;Tp (s);;;\nHs (m);4-6;6-8;8-10;Sum\n0-1;40;12;;52\n1-2;9;30;5;44\n"
    "2-3;;;4;4\nSum;49;42;9;100\nSource: made up, 2001\n",
    "bare totals": "Tp [s],5,7,9,\nHs [m],,,,\n<1,40,12,,52\n1 to 2,9,30,5,44\n2 to 3,,,4,4\n,49,42,9,100\n",
    "edges": "Hs/Tp,,4,6,8\n,,6,8,10\n0,1,40,12,\n1,2,9,30,5\n2,3,,,4\n",
    "spaces": "Hs \\ Tp  5  7  9\n0.5  40 12 0\n1.5  9 30 5\n2.5  0 0 4\n",
    "periods down": "Tp\\Hs,0.5,1.5,2.5\n5,40,9,\n7,12,30,\n9,,5,4\n",
    "a list": "Hs (m),Tp (s),count\n" + "".join(f"{h},{t},{n}\n" for (h, t), n in SEA_STATES.items()) + ",,100\n",
}
