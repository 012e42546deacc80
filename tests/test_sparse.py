"""Large models: reading them, reducing them, and what the reduced ones keep."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse
from support import assert_agree, changed, cli, expects, histories, oscillator

import dfp
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.traits import Traits
from dfp.engine.plan import Plan
from dfp.input import text
from dfp.input.case.linked_files import with_files_read
from dfp.input.matrices.matrix import read_matrix
from dfp.model.structures import eigen
from dfp.model.structures.reduction import reduce_to_modes
from dfp.planning import plan_jobs

QUAKE = dfp.KanaiTajimi(omega=15.6, zeta=0.6, intensity=0.03)
SLOW = dfp.BandLimited(band=(0.0, 0.3), intensity=1.0)


def chain(size, omega=2.0):
    """Unit masses in a row from the ground, with this lowest frequency, and all the frequencies."""
    angles = (2 * np.arange(size) + 1) * np.pi / (4 * size + 2)
    drifts = sparse.eye_array(size) - sparse.eye_array(size, k=-1)
    spring = (omega / 2 / np.sin(angles[0])) ** 2
    return sparse.csr_array(spring * drifts.T @ drifts), 2 * np.sqrt(spring) * np.sin(angles)


def tower(size=3000, **keys):
    return dfp.Matrices(**{"mass": np.ones(size), "stiffness": chain(size)[0], "damping": {"ratio": 0.05}} | keys)


def shaken(structure, **failure):
    return dfp.Problem(duration=5.0, structure=structure, excitation=QUAKE, failure={"thresholds": [0.3]} | failure)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("band", [0, 1e9])
def test_the_lowest_modes_are_found_in_any_units_and_by_either_factorisation(unit, band, monkeypatch):
    monkeypatch.setattr(eigen, "_MAX_BAND_BYTES", band)
    reduce_to_modes.cache_clear()
    stiffness, omega = chain(3000)
    order = np.random.default_rng(1).permutation(3000)
    structure = tower(stiffness=unit * stiffness[order][:, order], modes=10)
    first = structure.modal
    np.testing.assert_allclose(first.eigenvalues[:10], unit * omega[:10] ** 2, rtol=1e-7)
    reduce_to_modes.cache_clear()
    np.testing.assert_array_equal(structure.modal.shapes, first.shapes)
    with pytest.raises(dfp.InputError, match=r"structure.stiffness: is not positive definite"):
        prepare_setup(shaken(tower(stiffness=stiffness - 5 * sparse.eye_array(3000), modes=10), at=1))


@pytest.mark.parametrize("every", [3, 200])
def test_most_nodes_may_have_no_mass(every):
    mass = 1.0 * (np.arange(1, 3001) % every == 0)
    stiffness, (coarse, omega) = chain(3000)[0], chain(3000 // every)
    eigenvalues = tower(mass=mass, modes=5).modal.eigenvalues[:5]
    np.testing.assert_allclose(eigenvalues, omega[:5] ** 2 * stiffness[0, 0] / every / coarse[0, 0], rtol=1e-7)


def test_twin_modes_are_both_found():
    stiffness, omega = chain(1500)
    eigenvalues = tower(stiffness=sparse.kron(stiffness, sparse.eye_array(2)), modes=6).modal.eigenvalues[:6]
    np.testing.assert_allclose(eigenvalues, omega[:3].repeat(2) ** 2, rtol=1e-7)


@pytest.mark.parametrize("size", [40, 3000])
def test_one_mode_and_its_correction_follow_a_steady_force_exactly(size):
    at = size // 5
    structure = tower(size, forces={"at": [at], "weights": [2.0]}, modes=1)
    load = {"intensity": 1e-6, "polynomial": [3.0, 1.0]}
    problem = prepare_setup(
        oscillator(structure=structure, excitation=load, failure={"response": "drift", "at": [1, size]})
    )
    mean = Traits(problem).spectrum.mean * -chain(size)[0][0, 1]
    np.testing.assert_allclose(mean, [6.0, 0.0], atol=1e-5)


@pytest.mark.parametrize("size", [40, 3000])
def test_the_missing_mass_moves_with_the_ground(size):
    problem = shaken(tower(size, stiffness=chain(size, 200.0)[0], modes=2), response="acceleration", at=1)
    spectrum = Traits(prepare_setup(changed(problem, excitation=SLOW))).spectrum
    assert spectrum.deviation[0] == pytest.approx(spectrum.level.deviation, rel=2e-3)


def test_under_white_noise_an_acceleration_is_that_of_the_modes_and_is_checked():
    def setup(modes, at):
        problem = shaken(tower(40, modes=modes), response="acceleration", at=at)
        return prepare_setup(changed(problem, excitation=dfp.WhiteNoise(intensity=1.0)))

    few, many, whole = setup(2, 1), setup(39, 40), setup(None, 40)
    assert any(caution.is_unreliable and "Raise structure.modes" in caution.text for caution in few.stepping.cautions)
    assert Traits(many).spectrum.deviation == pytest.approx(Traits(whole).spectrum.deviation, rel=1e-3)


@pytest.mark.slow
def test_the_tail_of_a_stress_is_that_of_the_whole_model():
    stress = np.zeros(320)
    stress[[2, 3]] = -1e3, 1e3
    reduced, whole = (shaken(tower(320, modes=modes), weights=stress, thresholds=[3.8]) for modes in (12, None))
    assert prepare_setup(reduced).step >= 0.9 * prepare_setup(whole).step
    rows = [dfp.solve(problem, "domain-decomposition", samples=1000).rows[0] for problem in (reduced, whole)]
    assert rows[1].probability < 1e-5
    assert_agree(*rows, tolerance=0.02)


@expects("Raise structure.modes")
def test_too_few_modes_are_not_trusted():
    row = dfp.solve(
        shaken(tower(modes=1), response="velocity", at=300, thresholds=[0.2]), "monte-carlo", samples=500
    ).rows[0]
    assert row.status == "unreliable"


def test_uncertain_factors_scale_a_reduced_model_as_they_do_the_whole():
    factor = dfp.Distribution(law="lognormal", mean=1.0, cov=0.2)
    keys = {
        "stiffness_factor": factor,
        "mass_factor": factor,
        "damping": {"ratio": factor.model_copy(update={"mean": 0.05})},
    }
    problems = [changed(shaken(tower(120, modes=modes, **keys), at=60), dt=0.01, substeps=2) for modes in (12, None)]
    reduced, whole = map(histories, problems)
    np.testing.assert_allclose(reduced, whole, atol=1e-3 * np.abs(whole).max())


def test_dashpots_between_massless_nodes_relax_in_a_sparse_model():
    size, stiffness = 402, sparse.lil_array((402, 402))
    stiffness[:400, :400], damping = chain(400)[0], sparse.lil_array((size, size))
    stiffness[400, 400] = stiffness[401, 401] = 600.0
    for ends in ([399, 400], [400, 401]):
        damping[np.ix_(ends, ends)] += 200.0 * np.array([[1, -1], [-1, 1]])
    mass = 1.0 * (np.arange(size) < 400)
    keys = {"mass": mass, "stiffness": stiffness, "damping": damping + 0.2 * sparse.diags_array(mass)}
    problems = [shaken(dfp.Matrices(**keys, modes=modes), at=[400, 402]) for modes in (15, 100)]
    few, many = (histories(changed(problem, dt=0.01, substeps=2)) for problem in problems)
    assert np.all(np.abs(few - many).max(axis=(0, 2)) < 0.02 * np.abs(many).max(axis=(0, 2)))


def test_rotations_are_noticed_in_a_large_model():
    def rotation_cautions(structure):
        cautions = prepare_setup(shaken(structure, at=3000)).stepping.cautions
        return [caution.text for caution in cautions if "rotat" in caution.text]

    rotating = sparse.csr_array(sparse.kron(chain(1500)[0], np.array([[2.0, 1.0], [1.0, 2.0]])))
    assert rotation_cautions(tower(stiffness=rotating, modes=10))
    assert not rotation_cautions(tower(stiffness=rotating, modes=10, influence=np.arange(3000) % 2))
    assert not rotation_cautions(tower(modes=10))


def test_a_sweep_reduces_once_and_sends_and_stores_no_entries():
    reduce_to_modes.cache_clear()
    problem = changed(shaken(tower(20_000, modes=10), at=20_000), sweep={"excitation.intensity": [0.01, 0.02, 0.03]})
    jobs = plan_jobs([problem], "monte-carlo", 100, None)
    assert reduce_to_modes.cache_info().misses == 1
    assert len(pickle.dumps(jobs[0].case.problem)) < 10_000
    assert len(json.dumps(Plan.of(jobs).as_json())) < 10_000
    other = changed(problem, structure={"stiffness": chain(20_000, 2.001)[0]})
    assert "structure.stiffness" in Plan.of(jobs).conflict(Plan.of(plan_jobs([other], "monte-carlo", 100, None)))


def test_a_store_that_holds_a_matrixs_entries_knows_its_fingerprint():
    new, old = (Plan.of(plan_jobs([shaken(tower(120), at=1)], "monte-carlo", 100, None)) for _ in range(2))
    old.parts["entries"] = old.problem("case")["structure"] | {"stiffness": chain(120)[0].toarray().tolist()}
    old.cases["case"]["problem"]["structure"] = "entries"
    assert old.conflict(new) is None
    old.parts["entries"]["stiffness"][0][0] += 1
    assert "structure.stiffness" in old.conflict(new)


@pytest.mark.parametrize(
    ("keys", "failure", "message"),
    [
        ({"modes": None}, {}, "3,000 rows is run in its lowest modes"),
        ({"mass": np.ones(2999)}, {}, "mass: must be a square matrix of 3000×3000"),
        ({"mass": {"at": [3001], "weights": [1]}}, {}, "no degree of freedom 3001"),
        ({"mass": {"at": [5, 9], "weights": [1, 1]}}, {}, "only 2 modes"),
        ({"mass": np.append(-1, np.ones(2999))}, {}, "negative"),
        ({"mass": np.arange(3000), "forces": {"at": [1], "weights": [1]}}, {}, "without mass"),
        ({"stiffness": sparse.triu(chain(3000)[0])}, {}, "not symmetric: row"),
        ({"stiffness": chain(3000)[0] * np.nan}, {}, "NaN"),
        ({"influence": sparse.eye_array(1, 2999)}, {}, "vector of 3000 values"),
        ({"damping": -sparse.eye_array(3000)}, {}, "feeds energy in"),
        ({"mass": np.ones(5000), "stiffness": chain(5000)[0]}, {"at": "any"}, "too many to watch"),
    ],
)
def test_bad_large_models_are_named(keys, failure, message):
    with pytest.raises((ValueError, dfp.InputError), match=message):
        prepare_setup(shaken(tower(**{"modes": 10} | keys), **{"at": 1} | failure))


def test_a_large_model_runs_from_files():
    io.mmwrite("k.mtx", chain(3000)[0], symmetry="symmetric")
    io.mmwrite("w.mtx", sparse.eye_array(1, 3000, k=2999))
    np.savetxt("m.csv", np.ones(3000))
    Path("case.toml").write_text(
        'duration = 5.0\n[structure]\nkind = "matrices"\nmass = "m.csv"\nstiffness = "k.mtx"\nmodes = 10\n'
        'damping = { ratio = 0.05 }\n[excitation]\nkind = "kanai-tajimi"\nomega = 15.6\nzeta = 0.6\n'
        'intensity = 0.03\n[failure]\nweights = "w.mtx"\nthresholds = [0.3]\n'
    )
    np.testing.assert_allclose(histories(dfp.load("case.toml")), histories(shaken(tower(modes=10), at=3000)), atol=1e-8)
    assert cli("run", "case.toml", "--samples", 200).exit_code == 0
    io.mmwrite("w.mtx", sparse.eye_array(1, 2999))
    with pytest.raises(dfp.InputError, match="has 2,999 weights, and needs 3,000"):
        dfp.load("case.toml")


def test_files_are_read_inside_lists_of_limits_and_elements():
    io.mmwrite("w.mtx", 2 * sparse.eye_array(3000, 1, k=-6))
    Path("law.py").write_text("def law(u, v, z, p, dz): return u")
    structure = {"kind": "shear-frame", "elements": [{}, {"function": "law.py:law"}]}
    data = with_files_read("", {"structure": structure, "failure": {"limits": [{"weights": "w.mtx"}]}}, Path())
    assert data["failure"]["limits"][0]["weights"] == [{"at": [7], "weights": [2.0]}]
    assert data["structure"]["elements"][1]["function"]["name"] == "law"
    with pytest.raises(dfp.InputError, match=r"structure.elements \(entry 2\).function: .*cannot be read"):
        with_files_read("structure", structure, Path("elsewhere"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_file_is_read_in_pieces_and_a_bad_line_is_named(encoding, monkeypatch):
    monkeypatch.setattr(text, "_PIECE_LENGTH", 100)
    lines = ["%%MatrixMarket matrix coordinate real general", "% Träger", "90 90 90"]
    lines += [f"{row} {row} {row},5D0" for row in range(1, 91)]
    lines.insert(40, "% more")
    Path("k.mtx").write_bytes("\r\n".join(lines).encode(encoding))
    np.testing.assert_array_equal(read_matrix(Path("k.mtx")), np.diag(np.arange(1.5, 91)))
    for bad, message in [("7 7 1_0", "line 71 "), ("7 7 nan", "line 71 "), ("7 7", "line 71 "), ("7.5 7 1", "outside")]:
        Path("k.mtx").write_bytes("\r\n".join([*lines[:70], bad, *lines[71:]]).encode(encoding))
        with pytest.raises(dfp.InputError, match=message):
            read_matrix(Path("k.mtx"))
