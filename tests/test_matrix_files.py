import re
from pathlib import Path

import numpy as np
import pytest
from made_files import MATRICES, SAVES, STIFFNESS, with_messages, workbook, write
from scipy import io, sparse

import dfp
from dfp.input.matrices.matrix import read_matrix


def load(**files):
    keys = "\n".join(f'{key} = "{write(f"{key}.txt", text)}"' for key, text in files.items())
    text = f'duration = 5.0\n[structure]\nkind = "matrices"\ndamping = {{ ratio = 0.05 }}\n{keys}\n'
    text += '[excitation]\nkind = "white-noise"\nintensity = 1.0\n[failure]\nat = 1\nthresholds = [0.1]'
    return dfp.load(write("a.toml", text)).structure


@pytest.mark.parametrize("kind", MATRICES)
def test_each_format_however_it_was_saved(kind):
    for save in SAVES.values():
        np.testing.assert_array_equal(read_matrix(write("k.dat", save(MATRICES[kind]))), STIFFNESS)


def test_binary_files():
    io.savemat("both.mat", {"K": sparse.csc_array(STIFFNESS), "M": np.eye(3), "note": "made up"}, do_compression=True)
    io.savemat("old.mat", {"A": STIFFNESS}, format="4")
    np.savez("named.npz", first=np.eye(3), second=STIFFNESS)
    sparse.save_npz("sparse.npz", sparse.coo_array(STIFFNESS))
    workbook("book.xlsx", M=np.eye(3).tolist(), K=STIFFNESS.tolist())
    for name in ("both.mat", "old.mat", "named.npz#second", "sparse.npz", "book.xlsx#K"):
        np.testing.assert_array_equal(read_matrix(Path(name), "stiffness"), STIFFNESS)
    np.testing.assert_array_equal(read_matrix(Path("both.mat"), "mass"), np.eye(3))
    io.savemat("complex.mat", {"K": 1j * STIFFNESS})
    write("new.mat", b"MATLAB 7.3 MAT-file" + bytes(600))
    for name, message in {"named.npz": "as in 'named.npz#first'", "complex.mat": "real", "new.mat": "-v7"}.items():
        with pytest.raises(dfp.InputError, match=message):
            read_matrix(Path(name), "stiffness")


def test_three_lines_are_triplets_only_if_they_are_no_symmetric_matrix():
    np.testing.assert_array_equal(read_matrix(write("k.txt", "1 1 20\n2 1 -10\n2 2 10\n")), [[20, -10], [-10, 10]])
    np.testing.assert_array_equal(read_matrix(write("m.txt", "2 1 1\n1 2 1\n1 1 2\n")), np.eye(3) + 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1 5\n2.5 1 3\n2 2 5\n3 3 1\n", "the index 2.5 is not a whole number"),
        ("1 1 5\n2 2 5\n3 3 1\n4e15 1 1\n", "the limit is 500,000×500,000"),
        ("1 1 5\n-2 2 5\n", "the index -2"),
        ("3 3 6\n" + MATRICES["triplets"], "promises 6"),
        (MATRICES["Matrix Market"].replace("3 2 ", "2.5 2 "), "the index 2.5 is not a whole number"),
        (MATRICES["Harwell-Boeing"].replace("RSA", "CSA"), "of type CSA"),
        (MATRICES["Harwell-Boeing"].replace("12233", "12234"), "from 1 to 3"),
        (MATRICES["Harwell-Boeing"].replace("             3", "  999999999999"), "the limit is"),
        (MATRICES["Harwell-Boeing"][:-5], "truncated"),
        ("DMIG    KAAX    0       6       2\nDMIG*   KAAX    1       1\n", "no format that dfp knows"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_bad_matrices_are_refused_by_name(text, message):
    with pytest.raises(dfp.InputError, match=rf"k\.txt.*{re.escape(message)}"):
        read_matrix(write("k.txt", text))


def test_a_mass_takes_the_rows_of_its_stiffness():
    structure, _, warnings = with_messages(load, stiffness=MATRICES["Abaqus"], mass="4,1, 4,1, 2.\n90,1, 90,1, 3.\n")
    np.testing.assert_array_equal(structure.mass, np.diag([2, 0, 3]))
    assert "several directions" in warnings
    np.testing.assert_array_equal(load(stiffness=MATRICES["triplets"], mass="1 1 2\n2 2 3\n").mass, np.diag([2, 3, 0]))
    with pytest.raises(dfp.InputError, match="node 5, dof 1, which the stiffness lacks"):
        with_messages(load, stiffness=MATRICES["Abaqus"], mass="4,1, 4,1, 2.\n5,1, 5,1, 3.\n")


def test_the_units_of_mass_and_stiffness_must_agree():
    assert load(stiffness=MATRICES["dense"].replace("N/m", "kN/m"), mass="mass (t)\n1\n2\n3\n").dofs == 3
    with pytest.raises(dfp.InputError, match=r"is in t and stiffness\.txt in N/m"):
        load(stiffness=MATRICES["dense"], mass="mass (t)\n1\n2\n3\n")
    with pytest.raises(dfp.InputError, match="is in kN, which is no mass"):
        load(stiffness=MATRICES["dense"], mass="weight (kN)\n1\n2\n3\n")
