"""A model's identity covers the data files and helper modules that it reads."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import dfp
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.model.code import Code
from dfp.model.messages import InvalidArguments
from dfp.model.problem import describe

pytestmark = pytest.mark.slow

CASE = """
duration = 10.0
[structure]
kind = "python"
function = "model.py:equations"
{depends}
[excitation]
kind = "white-noise"
intensity = 0.1
[failure]
thresholds = [0.5]
"""
EQUATIONS = "\ndef equations(x, v, z, p, a, dz):\n    a[0] = -{stiffness} * x[0] - 0.2 * v[0]\n"
# The head of the model's file, its stiffness, and the file that holds the value.
READERS = {
    "data": ("import numpy as np\nK = float(np.loadtxt('k.txt'))", "K", "k.txt", "{}"),
    "constant": ("from dfp_test_helper import K", "K", "dfp_test_helper.py", "K = {}"),
    "attribute": ("import dfp_test_helper", "dfp_test_helper.K", "dfp_test_helper.py", "K = {}"),
    "helper with an open file": (
        "import dfp_test_helper",
        "dfp_test_helper.K",
        "dfp_test_helper.py",
        "import os\nlog = open(os.devnull, 'w')\nlog.close()\nK = {}",
    ),
    "compiled helper": (
        "from dfp_test_helper import k",
        "k()",
        "dfp_test_helper.py",
        "import numba\n@numba.njit\ndef k():\n    return {}",
    ),
}
STIFFNESS = 1.0


def live_equations(x, v, z, p, a, dz):
    a[0] = -STIFFNESS * x[0] - 0.2 * v[0]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def case_with(value, reader="data", folder=Path(), depends=False):
    head, stiffness, name, text = READERS[reader]
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text.format(value))
    (folder / "model.py").write_text(head + EQUATIONS.format(stiffness=stiffness))
    (folder / "case.toml").write_text(CASE.format(depends=f'depends = ["{name}"]' if depends else ""))
    return dfp.load(folder / "case.toml")


def stiffness_of(problem):
    return -Traits(problem).linearised.a[0, 1, 0]


def probability_of(problem, **options):
    return dfp.solve(problem, "monte-carlo", samples=256, workers=1, **options).rows[0].probability


def in_other_process(script, sent, folder):
    Path("sent.pickle").write_bytes(pickle.dumps(sent))
    script = f"import pickle; sent = pickle.load(open({str(Path('sent.pickle').resolve())!r}, 'rb'))\n{script}"
    environment = os.environ | {"PYTHONPATH": str(Path(dfp.__file__).parents[1])}
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    return run.stdout + run.stderr


@pytest.mark.parametrize("depends", [False, True])
@pytest.mark.parametrize("reader", READERS)
def test_an_edit_makes_another_model(reader, depends):
    folder = Path("elsewhere") if depends else Path()
    soft, stiff, again = (case_with(value, reader, folder, depends) for value in (1.0, 4.0, 1.0))
    assert describe(soft) == describe(again) != describe(stiff)
    assert [stiffness_of(soft), stiffness_of(stiff)] == pytest.approx([1.0, 4.0])


def test_files_are_read_without_a_change_of_the_working_directory(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(os, "chdir")
        sent = case_with(4.0, "compiled helper", Path("elsewhere"), depends=True)
    assert probability_of(sent) == probability_of(case_with(4.0, "compiled helper"))


@pytest.mark.parametrize(
    ("head", "message"), [("\n1 / 0", r"ZeroDivisionError.*line 2"), ("import os; os._exit(3)", "the status 3")]
)
def test_a_file_that_fails_among_its_copies_says_why(head, message):
    Path("k.txt").write_text("1.0")
    with pytest.raises(InvalidArguments, match=message):
        dfp.Equations(function={"source": head, "name": "equations"}, depends=["k.txt"])


def test_a_store_does_not_mix_two_models():
    soft = probability_of(case_with(1.0), out="one.zarr")
    with pytest.raises(InputError, match=r"structure\.function \(in the values that it reads\)"):
        probability_of(case_with(4.0), out="one.zarr")
    assert probability_of(case_with(4.0), out="one.zarr", overwrite=True) < soft / 2


def test_a_store_without_the_values_is_computed_again():
    problem = case_with(1.0)
    text_only = Code(source=Path("model.py").read_text(), name="equations")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dfp.model.structures.equations.with_values", lambda code, files: code)
        soft = probability_of(
            dfp.Problem(**dict(problem) | {"structure": dfp.Equations(function=text_only)}), out="old.zarr"
        )
    assert probability_of(case_with(4.0), out="old.zarr") < soft / 2


def test_a_file_that_reads_nothing_keeps_the_identity_of_its_text():
    source = "import numpy as np\nK = np.sqrt(2)" + EQUATIONS.format(stiffness="K * p.load")
    assert dfp.Equations(function={"source": source, "name": "equations"}).function.source == source


def test_a_worker_with_another_copy_is_refused_until_depends_names_the_file():
    case_with(1.0, folder=Path("worker"), depends=True)
    script = """
from dfp.dynamics.traits import Traits
for problem in sent:
    try:
        print("stiffness", round(-Traits(problem).linearised.a[0, 1, 0], 6))
    except Exception as error:
        print(error)
"""
    refusal, answer = in_other_process(script, [case_with(4.0), case_with(4.0, depends=True)], "worker").splitlines()
    assert "reads other values" in refusal and "depends" in refusal and refusal.endswith("worker)")
    assert answer == "stiffness 4.0"


def test_an_element_takes_depends():
    Path("k.txt").write_text("3.0")
    source = "import numpy as np\nK = float(np.loadtxt('k.txt'))\ndef force(u, v, z, p, dz):\n    return K * u\n"
    element = dfp.OwnElement(between=(0, 1), function={"source": source, "name": "force"}, depends=["k.txt"])
    Path("k.txt").unlink()
    script = "from dfp.dynamics.external.user_code import resolve\nprint(resolve(sent.function)(2.0, 0, 0, 0, 0))"
    assert in_other_process(script, element, ".").strip() == "6.0"


def test_the_globals_of_a_live_function_count(monkeypatch):
    soft = dfp.Equations(function=live_equations)
    monkeypatch.setitem(globals(), "STIFFNESS", 4.0)
    assert dfp.Equations(function=live_equations).function.source != soft.function.source


def test_a_worker_whose_solver_reads_another_copy_is_refused():
    from dfp.dynamics.timestep.selection import prepare_setup
    from dfp.methods.external.reference import WorkerCheck, reference_run

    source = "import numpy as np\ndef run(load, dt):\n    return np.append(0, np.cumsum(load)) / np.loadtxt('k.txt')\n"
    structure = dfp.External(function={"source": source, "name": "run"})
    setup = prepare_setup(dfp.Problem(**dict(case_with(4.0)) | {"structure": structure, "dt": 0.1}))
    reference = reference_run(setup)
    check = WorkerCheck(setup, int(reference["candidate"]), reference["histories"], str(reference["surroundings"]))
    assert not in_other_process("sent.require_same_model()", check, ".")
    case_with(1.0, folder=Path("worker"), depends=True)
    refusal = in_other_process("sent.require_same_model()", check, "worker")
    assert "the workers have different models" in refusal and "75 %" in refusal
