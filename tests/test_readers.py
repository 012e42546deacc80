from pathlib import Path

import numpy as np
import pytest
from support import SMALL_CASE, cli, expects

import dfp
from dfp.input.case.case_table import read_cases
from dfp.input.matrices.matrix import read_matrix
from dfp.input.records.record import read_record
from dfp.input.tables.table import read_numbers

SAVES = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: text.replace("\n", "\n\n").encode(),
}
TABLES = [
    "t,y\n0.5,1.25\n2,-0.003\n",
    "0.5 1.25\n2 -3e-3",
    "Hüllkurve; März 2024\n\nt;y\n0,5;1,25\n;\n2;-0,003\n",
    "sep=;\nt;y\n0.5;1.25\n2;-0.003\n",
    "t\ty\t\n0,5\t1,25\t\n2\t−0,003\t\n",
    "0,5 1,25\n2 -0,003\n",
    '"t","y"\n"0,5","1,25"\n"2","-0,003"\n',
    "# made by a program\n  5.0D-01  1.25d+00\n  2.  -0.3-002\n",
    't,y,Notes\n0.5,1.25,"checked, twice"\n2,-0.003\nTotal,1.247\nSource: made up\n',
    "2024 survey of site 3\n,t,y\n,0.5,1.25\n,2,-0.003\n",
]
VALUES = np.round(np.sin(np.arange(200) * 0.7), 4) / 10
NUMBERS = "\n".join("".join(f"{value:15.7E}" for value in row) for row in VALUES.reshape(-1, 5))
HEADER = "PEER NGA RECORD\nCoyote Lake, 8/6/1979\nACCELERATION TIME SERIES IN UNITS OF G\n"
NEW = f"{HEADER}NPTS=  200, DT=   .0050 SEC,\n{NUMBERS}\n"
OLD = NEW.replace("NPTS=  200, DT=   .0050 SEC,", "  200    0.0050    NPTS, DT").replace("SERIES", "HISTORY")


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


@pytest.mark.parametrize("save", SAVES)
@expects("Windows-1252")
def test_files_read_alike_however_they_were_saved(save):
    encode, text = SAVES[save], SMALL_CASE.replace("Small", "Brücke")
    assert dfp.load(write("a.toml", encode(text))) == dfp.load(write("a.toml", text))
    assert read_cases(write("a.csv", encode("Name,Seed\nSüd,3\n"))) == {"Süd": {"seed": 3}}
    np.testing.assert_allclose(read_record(write("a.at2", encode(NEW))).acceleration, VALUES * 9.80665)


@pytest.mark.parametrize("text", TABLES)
def test_tables(text):
    np.testing.assert_array_equal(read_numbers(write("a.csv", text))[0], [[0.5, 1.25], [2, -0.003]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t;y\n1;1,250\n2;3,500\n", "may group thousands"),
        ("t,y\n1,2\n3\n4,5\n", "line 3 has 1 values"),
        ("t,y\n1,2x\n3,4\n", "line 2: '2x'"),
        ("t,y\n1x,2\n3,4\n", "line 2: '1x'"),
        ("t,y\nn/a,2\n3,4\n", "line 2: 'n/a'"),
        ("t,y\n1,2\n#DIV/0!,3\n3,4\n", "line 3: '#DIV/0!'"),
        ("2.500,5;1.200,25\n0;1\n", "line 1: '2.500,5'"),
        ("t,y\n1,2\n3,NaN\n", "line 3: 'NaN'"),
        ("t,y\nabout 1,2\n3,4\n", "line 2: 'about 1'"),
        ("t,y\nstart,2\n3,4\n", "line 2: 'start'"),
        ("t,y\n1,2,checked\n3,4\n5,6\n", "line 2: 'checked'"),
        ("t,x,y\n1,n/a,n/a\n3,4,5\n", "line 2: 'n/a'"),
        ("t,x,y\n1,2,\n3,4,\n", "3 headings"),
        ("t,y\n1,2\nPart two\n3,4\n", "line 3: 'Part two'"),
        ("t,y\n1,2\n3,-1e308\n", "beyond 1e"),
        (b"%PDF-1.7", "PDF"),
        ('{"t": [1, 2]}', "JSON"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_damaged_tables_are_named(content, message):
    with pytest.raises(dfp.InputError, match=rf"a\.csv.*{message}"):
        read_numbers(write("a.csv", content))


@pytest.mark.parametrize(
    "text",
    [
        "%%MatrixMarket matrix coordinate real symmetric\n% note\n2 2 3\n1 1 2.5\n2 1 -1\n2 2 1\n",
        "%%MATRIXMARKET MATRIX COORDINATE REAL GENERAL\n2 2 5\n1 1 0.15D+01\n1 1 1\n1 2 -1\n2 1 -1\n\n2 2 1\n",
        "%%MatrixMarket matrix array real symmetric\n2 2\n2,5\n-1\n1\n",
        "%%MatrixMarket matrix array real general\n2 2\n2.5\n-1\n-1\n1\n",
    ],
)
def test_matrix_market(text):
    np.testing.assert_array_equal(read_matrix(write("k.mtx", text)), [[2.5, -1], [-1, 1]])
    with pytest.raises(dfp.InputError, match="cut short"):
        read_matrix(write("k.mtx", text.rstrip().rpartition("\n")[0]))


@pytest.mark.parametrize("dialect", ["{},{}", "{};{};", '"{}","{}"', ",{},{}", " {}  {}"])
def test_a_long_table_is_read_in_pieces_as_a_short_one_is(dialect, monkeypatch):
    monkeypatch.setattr("dfp.input.text._PIECE_LENGTH", 3000)
    values = np.column_stack([np.arange(1000) / 8, np.sin(np.arange(1000))])
    lines = [dialect.format(*(f"{value:.17E}".replace("E", "D") for value in row)) for row in values]
    lines = [line.replace(".", ",") for line in lines] if ";" in dialect else lines
    np.testing.assert_array_equal(
        read_numbers(write("a.csv", "\n".join([*lines[:500], "# more", *lines[500:]])))[0], values
    )
    with pytest.raises(dfp.InputError, match="line 778: 'x' is not"):
        read_numbers(write("a.csv", "\n".join([*lines[:777], dialect.format(1, "x"), *lines[778:]])))


def test_a_point_that_may_group_thousands_gets_a_warning():
    with pytest.warns(dfp.DfpWarning, match="groups thousands"):
        read_numbers(write("a.csv", "1;2.000\n2;500\n"))


def test_a_table_past_the_limit_is_refused_unread():
    with Path("a.csv").open("wb") as file:
        file.truncate(201 * 2**20)
    with pytest.raises(dfp.InputError, match="limit of 200 MB"):
        read_numbers(Path("a.csv"))


def test_an_empty_first_column_does_not_shift_the_others():
    with pytest.raises(dfp.InputError, match="needs a name"):
        read_cases(write("a.csv", "name,seed,dt\n,1,0.1\n,2,0.2\n"))


def test_huge_and_pickled_matrices_are_refused():
    with pytest.raises(dfp.InputError, match="the limit is"):
        read_matrix(write("k.mtx", "%%MatrixMarket matrix coordinate real general\n900000 900000 0\n"))
    np.save("k.npy", np.array([{}], dtype=object))
    with pytest.raises(dfp.InputError, match="not a plain array"):
        read_matrix(Path("k.npy"))


def test_a_table_of_cases():
    write("sites.csv", 'Sites\nname;excitation.intensity;failure.thresholds\n"=A;1";0,1;\n007;;[2, 3]\n')
    problem = dfp.load(write("a.toml", f'cases = "sites.csv"\n{SMALL_CASE}'))
    assert problem.cases == {"=A;1": {"excitation.intensity": 0.1}, "007": {"failure.thresholds": [2, 3]}}
    with pytest.raises(dfp.InputError, match="line 3: every case needs a name of its own"):
        read_cases(write("b.csv", "name,seed\na,1\na,2\n"))


@pytest.mark.parametrize(
    ("name", "text", "factor"),
    [
        ("a.AT2", OLD, 9.80665),
        ("a.at2", NEW.lower().replace("e-", "d-"), 9.80665),
        ("a.at2", NEW.replace("  -", "-").replace(" -", "-"), 9.80665),
        ("a.at2", OLD.replace("OF G", "OF CM/SEC/SEC. PGV= 20.5 CM/SEC"), 0.01),
        ("a.txt", "time (s), acc (m/s^2)\n" + "\n".join(f"{i * 0.005:.3f}, {v}" for i, v in enumerate(VALUES)), 1.0),
    ],
)
def test_records(name, text, factor):
    motion = read_record(write(name, text))
    assert motion.dt == pytest.approx(0.005)
    np.testing.assert_allclose(motion.acceleration, VALUES * factor)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.at2", NEW.replace("ACCELERATION", "VELOCITY").replace("OF G", "OF CM/S"), "velocity record"),
        ("a.txt", "t, v (cm/s)\n0,1\n1,2\n", "velocity record"),
        ("a.at2", NEW[:-300], "truncated"),
        ("a.at2", NEW[:-6], "truncated"),
        ("a.txt", "\n".join(f"{i} {v}" for i, v in enumerate(VALUES)), "add --units"),
    ],
)
def test_wrong_records_are_refused_by_name(name, text, message):
    outcome = cli("fit", write(name, text))
    assert (outcome.exit_code, message in outcome.stderr, name in outcome.stderr) == (2, True, True)
