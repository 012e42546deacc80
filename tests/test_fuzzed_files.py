"""Any damaged file gives a result or a clear error. DFP_FUZZ sets how many of each sample are tried."""

import gzip
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest
from made_files import CHANNELS, HAZARDS, MATRICES, RECORDS, SCATTERS, STIFFNESS, with_messages, workbook, write
from scipy import io, sparse

import dfp
from dfp.input.case.case_table import read_cases
from dfp.input.case.linked_files import with_files_read
from dfp.input.case.scatter import read_scatter
from dfp.input.headings import read_heading, read_phrases
from dfp.input.matrices.matrix import read_matrix
from dfp.input.records.record import read_record
from dfp.input.tables.hazard import read_hazard

TRIALS = int(os.environ.get("DFP_FUZZ", "10"))
PIECES = [
    *'\n\n\t ,,;;"#%()[]{}-+./\\^*=:<>|_0019eDgs²µ°−\0',
    *("", "nan", "-inf", "1e999", "1e308", "1e-320", "9" * 30, "0", "-1", "0.5", "1,234", "Total", " in ", " (Hz)"),
    *(" (ms)", "\n\n", "sep=;\n", "units of ", "10^", "/s", "poe-", "name", "weight", "time", "phase", "٣"),
]


def damaged(text, chance):
    for _ in range(chance.choice([1, 1, 2, 5])):
        # Most of the decisions hang on a file's first lines.
        parts = re.split(chance.choice([r"(\n)", r"([\s,;]+)", r"(\b)"]), text)
        at = chance.randrange(min(len(parts), chance.choice([8, 60, 400, len(parts)])))
        parts[at] = chance.choice(["", parts[at] * 2, chance.choice(parts), *chance.choices(PIECES, k=3)])
        text = "".join(parts[: at + 1] if chance.random() < 0.1 else parts)
    return text


def linked(table, name="file", **keys):
    case = {"duration": 0.3, "dt": 0.1, "length_unit": "m"}
    return lambda path: with_files_read("", case | {table: keys | {name: str(path)}}, Path())


def runs(path):
    write("other.txt", "0.1 1\n0.2 2\n0.3 3\n")
    return linked("structure", "files", kind="histories")("*.txt")


READERS = {
    "records": (read_record, [*RECORDS.values(), *CHANNELS.values()]),
    "matrices": (read_matrix, MATRICES.values()),
    "hazards": (read_hazard, HAZARDS.values()),
    "scatter": (lambda path: read_scatter(str(path), Path(), {}), SCATTERS.values()),
    "cases": (
        read_cases,
        [
            SCATTERS["a list"],
            'name;duration (min);failure.thresholds;notes\nA;1;"[1, 2]";x\nB;2,5\nMean;1,75\nTotal;3\n',
        ],
    ),
    "spectra": (linked("excitation", kind="spectrum", psd_one_sided_hz=1), ["T (s),PSD (g2/Hz)\n1,2\n3,4\n5,6\n"]),
    "design": (linked("excitation", kind="design-spectrum"), ["5% damping\nf (Hz),Sa (g)\n1,2\n3,4\n5,6\n"]),
    "envelopes": (
        lambda path: with_files_read("failure.profile.file", str(path), Path()),
        ["t (ms) e (%)\n0 1\n9 2\n"],
    ),
    "transfer": (
        linked("structure", kind="transfer-function"),
        ["omega,a (deg/ft),a phase (rad),b Re,b Im\n1,2,3,4,5\n2,3,4,5,6\n3,1,1,1,1\n"],
    ),
    "histories": (linked("structure", kind="histories"), ["t (s),a (mm),b (mm)\n0,0,0\n0.1,1,2\n0.2,,3\n0.3,nan,4\n"]),
    "runs": (runs, ["0.1 1\n0.15 2\n0.2 3\n0.3 4\n"]),
}


def assert_read_or_refused(reader, content, name="a.txt"):
    try:
        with_messages(reader, write(name, content))
    except dfp.InputError as error:
        assert re.search(r"\.(txt|mat|npz|npy|xlsx|gz)", str(error)), "the message must name the file"


@pytest.mark.parametrize("kind", READERS)
def test_damaged_text(kind):
    reader, samples = READERS[kind]
    for index, sample in enumerate(samples):
        chance = random.Random(index)
        for _ in range(TRIALS * (5 if len(samples) < 3 else 1)):
            assert_read_or_refused(reader, damaged(sample, chance))


@pytest.mark.parametrize("name", ["k.mat", "k.npz", "k.npy", "k.xlsx", "k.gz"])
def test_damaged_binary_files(name):
    io.savemat("k.mat", {"K": sparse.csc_array(STIFFNESS), "M": STIFFNESS})
    sparse.save_npz("k.npz", sparse.csr_array(STIFFNESS), compressed=False)
    np.save("k.npy", STIFFNESS)
    workbook("k.xlsx", K=STIFFNESS.tolist())
    write("k.gz", gzip.compress(MATRICES["triplets"].encode(), mtime=0))
    whole, chance = Path(name).read_bytes(), random.Random(0)
    for _ in range(2 * TRIALS):
        content = bytearray(whole)
        content[chance.randrange(len(content))] = chance.choice([0, 1, 255, chance.randrange(256)])
        kept = chance.randrange(len(content)) if chance.random() < 0.2 else len(content)
        assert_read_or_refused(lambda path: read_matrix(path, "stiffness"), bytes(content[:kept]), name)


def test_any_heading_gives_a_sound_unit_or_none():
    chance, words = random.Random(0), [*PIECES, "m", "Hz", "rad", "acc", "per", "kN", "2", "^-2", "Sa"]
    for _ in range(50 * TRIALS):
        text = "".join(chance.choices(words, k=chance.randrange(9)))
        for heading in (read_heading(text), *read_phrases([text])):
            assert heading.unit is None or (0 < heading.unit.size < np.inf and not heading.unknown)
