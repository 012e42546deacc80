"""A store in the hands of other programs: xarray, netCDF, the purge of a scratch disk, and a failing disk."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import yaml
import zarr
from support import ROOT, cli, oscillator

import dfp


def run(name="first", out="a.zarr", methods="poisson", overwrite=False, **changes):
    return dfp.solve(oscillator(name=name, **changes), methods, out=out, overwrite=overwrite, workers=1)


def add(group=None, **arrays):
    xarray.Dataset(arrays, attrs={"checked_by": "me"}).to_zarr("a.zarr", group=group, mode="a", consolidated=False)


def test_added_arrays_groups_and_attributes_are_kept():
    run()
    analysis = xarray.open_zarr("a.zarr").group.values.item()
    add(cost=("item", [1.0, 2.0]), weight=("case", [0.5]))
    add("notes", wind=("day", [3.0]))
    add(analysis, margin=("threshold", [4.0]))
    for methods in ("poisson", "vanmarcke"):  # with nothing new, and with a new view
        run(methods=methods)
        root = xarray.open_zarr("a.zarr")
        assert (root.cost.values.tolist(), root.weight.sel(case="first"), root.checked_by) == ([1, 2], 0.5, "me")
        assert xarray.open_zarr("a.zarr", group="notes").wind.values == 3
        assert xarray.open_zarr("a.zarr", group=analysis).margin.sel(threshold=2) == 4
    run(overwrite=True)
    root = xarray.open_zarr("a.zarr")
    assert not {"cost", "weight", "checked_by"} & {*root, *root.attrs}


def test_an_added_array_never_gets_the_labels_of_another_axis(caplog):
    run()
    run("second", duration=5.0)
    times = xarray.open_zarr("a.zarr").time.values
    add(weight=("case", [0.3, 0.7]), gain=("time", times), cost=("threshold", [9.0]))
    run("third", duration=20.0)  # as many times as before, but other ones
    assert "group='added-1'" in caplog.text
    root, moved = xarray.open_zarr("a.zarr"), xarray.open_zarr("a.zarr", group="added-1")
    assert (root.sizes["time"], root.cost.values, "gain" in root) == (len(times), 9, False)
    assert moved.weight.sel(case="second") == 0.7
    np.testing.assert_array_equal(moved.gain, moved.time)


def test_a_replaced_analysis_leaves_the_view_unless_it_was_added_to():
    groups = []
    for samples in (300, 400, 500):
        run(methods={"monte-carlo": {"samples": samples}})
        groups.append(xarray.open_zarr("a.zarr").group.values.item())
        if samples == 300:
            add(groups[0], margin=("threshold", [4.0]))
    assert [Path("a.zarr", group).exists() for group in groups] == [True, False, True]
    assert xarray.open_zarr("a.zarr", group=groups[0]).margin.sel(threshold=2) == 4


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.slow
def test_xarray_quietly_finds_all_of_an_earlier_store_after_a_run(version, caplog):
    shutil.unpack_archive(ROOT / "tests" / "data" / f"format-{version}.zip", "a.zarr")
    run()
    assert "added" not in caplog.text
    root = xarray.open_zarr("a.zarr")
    for group in (None, root.group.values[0, 0]):
        xarray.testing.assert_identical(
            xarray.open_zarr("a.zarr", group=group), xarray.open_zarr("a.zarr", group=group, consolidated=False)
        )
    assert "first" in zarr.open_group("a.zarr", mode="r")["plan"].attrs["cases"]


@pytest.mark.parametrize(
    ("changes", "time", "threshold"),
    [
        ({}, None, None),
        ({"length_unit": "mm"}, "s", "mm"),
        ({"length_unit": "ft", "failure": {"response": "velocity"}}, "s", "ft/s"),
        ({"failure": dfp.Failure(limits=[dfp.Limit(limit=2.0)])}, None, "1"),
        ({"length_unit": "m", "sweep": {"failure.response": ["displacement", "velocity"]}}, "s", None),
    ],
)
def test_the_axes_have_units_where_all_cases_give_the_same(changes, time, threshold):
    result = run(methods={"monte-carlo": {"samples": 300}}, dt=0.005, **changes)
    root = xarray.open_zarr("a.zarr")
    datasets = [result.dataset, root]
    if "sweep" in changes:
        assert result.details(case=result.rows[1].case).threshold.units == "m/s"
    else:
        datasets += [result.details(), xarray.open_zarr("a.zarr", group=root.group.values.item())]
    for data in datasets:
        assert (data.time.attrs.get("units"), data.threshold.attrs.get("units")) == (time, threshold)
        assert data.time.values[-1] == 10.0


def test_a_year_of_weighted_cases_has_its_time_in_years():
    result = run(length_unit="m", cases={"calm": {"rate": 2.0}, "storm": {"rate": 1.0, "excitation.intensity": 0.5}})
    for time in (result.details().time, xarray.open_zarr("a.zarr").time):
        assert (time.units, time.values[-1]) == ("year", 1.0)


@pytest.mark.slow
def test_results_go_to_netcdf_and_back():
    result = run(methods=["auto", "poisson"], seed=2**70, sweep={"failure.side": ["upper", "both"]})
    for data in (result.dataset, result.details("auto", result.rows[0].case)):
        assert not any(isinstance(value, bool) for value in data.attrs.values())  # only scipy's writer takes one
        data.to_netcdf("a.nc")
        back = xarray.load_dataset("a.nc")
        assert back.attrs == data.attrs
        for name, array in data.variables.items():
            np.testing.assert_equal(back[name].values.tolist(), array.values.tolist())


def test_show_finds_a_flipped_byte_anywhere_in_a_result():
    run()
    (pack,) = Path("a.zarr/results").glob("*.pack")
    sound = pack.read_bytes()
    for place in np.linspace(0, len(sound) - 1, 12).astype(int):
        pack.write_bytes(sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :])
        outcome = cli("show", "a.zarr", "--json")
        assert (outcome.exit_code, "damaged" in outcome.stdout) == (1, True)
    run()
    assert cli("show", "a.zarr").exit_code == 0


@pytest.mark.parametrize("spared", ["nothing", "probability/c/0/0/0/0"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_purged_store_is_used_again(spared, overwrite, caplog):
    rows = run().rows
    for path in list(Path("a.zarr").rglob("*")):
        if path.is_file() and path != Path("a.zarr", spared):
            path.unlink()
    assert cli("show", "a.zarr").exit_code == 2
    assert run(overwrite=overwrite).rows == rows
    assert xarray.open_zarr("a.zarr").final_probability.values.item() == rows[0].probability
    assert not caplog.text


def test_the_default_store_is_used_again_after_a_purge(case):
    Path("small.zarr/plan").mkdir(parents=True)
    assert cli("run", case, "--method", "monte-carlo", "--no-plot", "--workers", 1).exit_code == 0
    assert dfp.open("small.zarr").rows


def test_a_folder_that_only_resembles_a_store_is_left_alone():
    for name in ("plan", "results", "checkpoints/deep"):
        Path("project", name).mkdir(parents=True)
    Path("project/checkpoints/deep/notes.txt").touch()
    with pytest.raises(dfp.InputError, match="not a dfp store"):
        run(out="project", overwrite=True)
    assert Path("project/checkpoints/deep/notes.txt").exists()


def test_subset_refuses_more_samples_than_it_can_keep_unless_it_has_a_target():
    with pytest.raises(dfp.InputError, match=r"at most 1,000,000,000 samples; use fewer, or a target_cov"):
        run(methods=dfp.Subset(samples=10**11))
    assert run(methods=dfp.Subset(samples=10**11, target_cov=0.2)).rows[0].status == "ok"


def test_the_kubernetes_operator_finds_a_listener_behind_each_port_that_it_looks_up():
    scheduler = yaml.safe_load((ROOT / "deploy" / "daskjob.yaml").read_text())["spec"]["cluster"]["spec"]["scheduler"]
    (container,) = scheduler["spec"]["containers"]
    numbers = {port["name"]: port["containerPort"] for port in container["ports"]}
    served = {port["name"]: numbers[port["targetPort"]] for port in scheduler["service"]["ports"]}
    assert served.keys() == {"tcp-comm", "http-dashboard"}
    assert container["args"][container["args"].index("--dashboard-address") + 1] == f":{served['http-dashboard']}"
