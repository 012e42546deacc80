"""Damage, power cuts, replaced results, other versions of dfp, and file systems without locks."""

import ast
import errno
import itertools
import json
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import ROOT, assert_same_result, changed, cli, oscillator

import dfp
from dfp import _version
from dfp.engine import naming, plan
from dfp.engine.scheduling import driver, saver, tasks
from dfp.engine.store import location, locks
from dfp.engine.store.location import locate
from dfp.engine.store.packs import Archive
from dfp.kernels.simd import jit
from dfp.methods.work import Reduce

SWEEP = oscillator(sweep={"seed": [0, 1, 2]}, methods={"monte-carlo": {"samples": 500}})


@pytest.fixture
def seeds(monkeypatch):
    """That of each shard which is computed."""
    recorded, original = [], tasks.perform

    def perform(work, edges):
        recorded.extend([work.arguments[0].seed] if isinstance(work, Reduce) else [])
        return original(work, edges)

    monkeypatch.setattr(tasks, "perform", perform)
    return recorded


@pytest.fixture
def whole(monkeypatch):
    """The sweep in a.zarr, with one pack of results and one of checkpoints."""
    with monkeypatch.context() as patch:
        patch.setattr(saver, "LEAST_SECONDS", 1e9)
        patch.setattr(saver.Saver, "hurry", lambda _: None)
        dfp.solve(SWEEP, out="a.zarr")
    return dfp.solve(SWEEP)


def pack(folder):
    (path,) = Path("a.zarr", folder).glob("*.pack")
    return path


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


def old_store(version):
    shutil.unpack_archive(ROOT / "tests" / "data" / f"format-{version}.zip", "old.zarr")
    return Path("old.zarr")


def stop_at_first_round(patch):
    def interrupt(*_):
        raise KeyboardInterrupt

    patch.setattr(driver.Driver, "_take", interrupt)


@pytest.mark.parametrize("harm", [lambda path: flip(path, -9), lambda path: os.truncate(path, path.stat().st_size - 9)])
def test_a_damaged_result_is_no_value_and_only_it_is_computed_again(harm, whole, seeds, caplog):
    harm(pack("results"))
    shutil.rmtree("a.zarr/checkpoints")
    outcome = cli("show", "a.zarr", "--csv", "a.csv", "--curves")
    assert (outcome.exit_code, "damaged" in outcome.stderr) == (1, True)
    assert not Path("a.csv").exists() or len(Path("a.csv").read_text().splitlines()) == 1 + 2 * 201
    seeds.clear()
    dfp.solve(SWEEP, out="a.zarr")
    assert len(set(seeds)) == 1
    assert "damaged" in caplog.text
    assert_same_result(dfp.open("a.zarr"), whole)


@pytest.mark.parametrize("harm", [lambda path: path.write_bytes(b""), lambda path: flip(path, 30), Path.unlink])
@pytest.mark.slow
def test_any_one_file_can_be_lost_and_the_same_command_mends_the_store(harm, whole, seeds):
    files = ["zarr.json", "plan/zarr.json", "plan/spare/zarr.json", "probability/c/0/0/0/0", "analyses/zarr.json"]
    seeds.clear()
    for path in [*(Path("a.zarr", name) for name in files), pack("results")]:
        harm(path)
        for row, right in zip(dfp.open("a.zarr").rows, whole.rows, strict=True):
            assert row == right or (row.probability, row.status) == (None, "unfinished")
        dfp.solve(SWEEP, out="a.zarr")
        mended = dfp.open("a.zarr")
        assert (mended.rows, mended.warnings) == (whole.rows, [])
        xarray.testing.assert_equal(xarray.open_zarr("a.zarr", consolidated=False), whole.dataset)
    assert not seeds


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_plan_with_both_copies_damaged_is_written_again(overwrite, whole):
    for name in ("zarr.json", "plan/zarr.json", "plan/spare/zarr.json"):
        Path("a.zarr", name).write_text("")
    outcome = cli("show", "a.zarr")
    assert (outcome.exit_code, "plan in a.zarr is damaged" in outcome.stderr) == (1, True)
    dfp.solve(SWEEP, out="a.zarr", overwrite=overwrite)
    assert_same_result(dfp.open("a.zarr"), whole)


def test_a_chunk_that_xarray_misses_is_not_a_probability_of_zero(whole):
    group = xarray.open_zarr("a.zarr", consolidated=False).group.values[0, 0]
    Path("a.zarr", group, "probability/c/0/0").unlink()
    assert xarray.open_zarr("a.zarr", group=group, consolidated=False).probability.isnull().all()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["probability/c", "probability/c/0/0", "time/zarr.json", "zarr.json"])
def test_damage_to_an_earlier_format_is_found(version, name):
    store = old_store(version)
    path = store / xarray.open_zarr(store, consolidated=False).group.values[0, 0] / name
    shutil.rmtree(path) if path.is_dir() else os.truncate(path, 0 if "json" in name else 20)
    outcome = cli("show", store, "--csv", "a.csv", "--curves")
    assert (outcome.exit_code, "damaged" in outcome.stderr) == (1, True)


def test_a_damaged_checkpoint_is_computed_again(whole):
    flip(pack("checkpoints"), -9)
    assert_same_result(dfp.solve(SWEEP, samples=501, out="a.zarr"), dfp.solve(SWEEP, samples=501))
    largest = max(Path("a.zarr").glob("checkpoints/*.pack"), key=lambda path: path.stat().st_size)
    os.truncate(largest, largest.stat().st_size // 2)
    assert_same_result(dfp.solve(SWEEP, samples=502, out="a.zarr"), dfp.solve(SWEEP, samples=502))


def test_nothing_is_named_or_deleted_before_it_is_safe_from_a_power_cut(monkeypatch):
    """A file's content is lasting once it is synced, and its name once its folder is."""
    synced, named, fsync, replace, remove = set(), [], os.fsync, Path.replace, location.Folder.remove

    def syncing(descriptor):
        synced.add(inode := os.fstat(descriptor).st_ino)
        named[:] = [folder for folder in named if folder != inode]
        fsync(descriptor)

    def renaming(self, target):
        synced.remove(self.stat().st_ino)
        named.append(self.parent.stat().st_ino)
        return replace(self, target)

    def removing(self, key):
        assert not named
        removed.append(key)
        remove(self, key)

    removed = []
    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(Path, "replace", renaming)
    monkeypatch.setattr(location.Folder, "remove", removing)
    archive = Archive(locate("a.zarr"), "results")
    for number in range(40):
        archive.put(str(number), {}, bytes([number]))
        archive.save()
    assert len(removed) > 20
    assert not named


def test_a_reader_follows_results_that_a_run_has_moved():
    writer = Archive(locate("a.zarr"), "results")
    writer.put("first", {}, b"kept")
    writer.save()
    reader, first = Archive(locate("a.zarr"), "results"), pack("results")
    for number in range(20):
        writer.put(str(number), {}, b"more")
        writer.save()
    assert not first.exists()
    assert reader.read("first") == b"kept"


@pytest.mark.slow
def test_a_sweep_is_a_few_files():
    dfp.solve(changed(SWEEP, sweep={"excitation.intensity": np.linspace(0.4, 0.8, 120)}), out="a.zarr")
    assert sum(path.is_file() for path in Path("a.zarr").rglob("*")) < 80
    assert xarray.open_zarr("a.zarr", consolidated=False).final_probability.notnull().all()


@pytest.mark.slow
def test_a_result_stays_in_view_until_its_replacement_is_done(case, monkeypatch):
    arguments = ("run", case, "--no-plot", "--samples")
    cli(*arguments, 20_000)
    first = dfp.open("small.zarr")
    for samples in (40_000, 80_000):
        with monkeypatch.context() as patch:
            stop_at_first_round(patch)
            assert cli(*arguments, samples).exit_code == 130
        shown = dfp.open("small.zarr")
        assert_same_result(shown, first)
        assert f"A later run (samples from 20,000 to {samples:,}) is unfinished" in shown.warnings[0]
    assert "replaces the stored result (samples from 20,000 to 100)" in cli(*arguments, 100).stderr
    assert dfp.open("small.zarr").rows[0].samples == 100
    with monkeypatch.context() as patch:
        stop_at_first_round(patch)
        assert cli(*arguments, 20_000).exit_code == 0
    assert_same_result(dfp.open("small.zarr"), first)


def test_other_numerical_code_says_why_it_starts_again_and_drops_dead_checkpoints(whole, seeds, monkeypatch, caplog):
    dead = set(Archive(locate("a.zarr"), "checkpoints").names())
    for module in (plan, naming):
        monkeypatch.setattr(module, "NUMERICS", "newer")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_at_first_round(patch)
        dfp.solve(SWEEP, out="a.zarr")
    assert "numerical code of this dfp" in caplog.text
    assert_same_result(dfp.open("a.zarr"), whole)
    assert dead <= set(Archive(locate("a.zarr"), "checkpoints").names())
    seeds.clear()
    dfp.solve(SWEEP, out="a.zarr")
    assert set(seeds) == {0, 1, 2}
    assert not dead & set(Archive(locate("a.zarr"), "checkpoints").names())


def test_only_code_that_can_change_a_number_restarts_a_run():
    shutil.copytree(ROOT / "dfp", "dfp", ignore=shutil.ignore_patterns("__pycache__"))

    def digest_after(name, addition):
        with Path("dfp", name).open("a") as file:
            file.write(addition)
        return _version.code_digest(Path("dfp"), _version._NUMERICAL)

    assert digest_after("report/page.py", "_CASES_IN_FULL = 5\n") == _version.NUMERICS
    assert digest_after("methods/work.py", '\n# it\'s a "remark"\n"""And this."""\n') == _version.NUMERICS
    assert digest_after("methods/work.py", "_SHARD_SECONDS = 0.5\n") != _version.NUMERICS


@pytest.mark.slow
def test_dropping_remarks_drops_no_code():
    def code_of(source):
        """Its tokens, as the parser sees them, less the strings that stand alone."""
        tree = ast.parse(source)
        for node in ast.walk(tree):
            if isinstance(getattr(node, "body", None), list):
                node.body = [
                    statement
                    for statement in node.body
                    if not isinstance(getattr(statement, "value", 0), ast.Constant)
                    or not isinstance(statement, ast.Expr)
                ]
        return "".join(ast.unparse(tree).split())

    for package in _version._NUMERICAL:
        for path in (ROOT / "dfp" / package).rglob("*.py"):
            source = path.read_text(encoding="utf-8")
            lines = [*_version.without_remarks(source).splitlines(), ""]
            # A body that was only a docstring needs one again.
            for index, (line, following) in enumerate(itertools.pairwise(lines)):
                if line.endswith(":") and len(following) - len(following.lstrip()) <= len(line) - len(line.lstrip()):
                    lines[index] += ' ""' * line.lstrip().startswith(("def ", "class ", ")"))
            assert code_of("\n".join(lines)) == code_of(source), path


def test_results_of_the_first_release_are_noted_only_where_a_mended_fault_may_touch_them():
    store = old_store(1)
    assert not any("early dfp" in note for note in dfp.open(store).notes)
    stored = json.loads((store / "plan/zarr.json").read_text())
    for part in stored["attributes"]["parts"].values():
        part |= {"response": "acceleration"} if "thresholds" in part else {}
    (store / "plan/zarr.json").write_text(json.dumps(stored))
    assert "an acceleration under a force" in dfp.open(store).notes[0]
    assert not any("early dfp" in note for note in dfp.solve(changed(SWEEP, excitation={"cutoff": 5.0})).notes)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.slow
def test_a_run_into_an_earlier_format_keeps_all_that_was_there(version):
    before = dfp.open(old_store(version))
    jobs = list(dict.fromkeys((row.method, row.case) for row in before.rows))
    rows, details = before.rows, [before.details(*job) for job in jobs]
    added = dfp.solve(oscillator(name="new"), "poisson", out="old.zarr").rows
    after, root = dfp.open("old.zarr"), xarray.open_zarr("old.zarr", consolidated=False)
    assert (after.rows, root.attrs["dfp_format"]) == (rows + added, 3)
    for (method, case), old in zip(jobs, details, strict=True):
        xarray.testing.assert_identical(after.details(method, case), old)
        group = str(root.group.sel(case=case, method_name=method).values)
        xarray.testing.assert_equal(xarray.open_zarr("old.zarr", group=group, consolidated=False), old)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_lease(code, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.2)
    with locate("a.zarr").locked(), pytest.raises(dfp.InputError, match="in use by another run"):
        dfp.solve(oscillator(), "poisson", out="a.zarr")
    Path(".a.zarr.lease").write_text(json.dumps({"token": "", "host": "elsewhere", "pid": 1, "time": time.time()}))
    assert dfp.solve(oscillator(), "poisson", out="a.zarr").rows[0].status == "ok"
    assert not Path(".a.zarr.lease").exists()


def doubled(x):
    return 2 * x


def test_a_damaged_or_full_kernel_cache_only_costs_a_compilation(monkeypatch):
    monkeypatch.setenv("DFP_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setattr(jit, "_cache_folder", jit._cache_folder.__wrapped__)

    def hits():
        compiled = jit.kernel(doubled)
        assert compiled(21) == 42
        return sum(compiled.stats.cache_hits.values())

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        assert [hits(), hits()] == [0, 0]
    assert [hits(), hits()] == [0, 1]
    (path,) = Path("cache").rglob("*.nbc")
    for harm in (lambda: flip(path, path.stat().st_size // 3), lambda: os.truncate(path, 10)):
        harm()
        assert [hits(), hits()] == [0, 1]
    usual = jit._cache_folder()
    monkeypatch.setattr(jit.processor, "NAME", "another")
    assert jit._cache_folder() != usual
