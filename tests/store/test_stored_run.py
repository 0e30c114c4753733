import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import stored_runs
from pathrisk.errors import InputError, PathriskError
from pathrisk.store import find_run, list_runs, prune, verify
from pathrisk.store.hierarchy import group_path
from stored_runs import ARRAYS, AXIS, IDS, SWEEP


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return find_run(stored_runs.write(tmp_path_factory.mktemp("store")).path)


@pytest.mark.parametrize("batch_size", [1, 3, 4, 11])
def test_plain_xarray_reads_what_was_written_without_warnings(tmp_path, batch_size):
    path = stored_runs.write(tmp_path, batch_size=batch_size).path
    with warnings.catch_warnings(action="error"):
        opened = {g: xr.open_zarr(path, group=group_path(g) or None).load() for g in ARRAYS}
    for group, arrays in ARRAYS.items():
        assert opened[group]["trade"].values.tolist() == IDS.tolist()
        for name, values in arrays.items():
            assert_array_equal(opened[group][name].values.astype(values.dtype), values)
    assert opened[""]["value"].attrs["units"] == "USD"
    assert opened["surfaces"]["price"].dims == ("trade", "parameter", "time", "state")
    assert "times" in opened["surfaces"].coords
    assert opened[SWEEP]["day"].values[0] == np.datetime64("1969-12-31")


@pytest.mark.parametrize(
    "index",
    [0, -1, np.int64(5), slice(None), slice(3, 9), slice(9, 2, -2), slice(4, 4), [10, 0, 10, 4],
     np.arange(11) % 3 == 0, (2, 1), (slice(2, 7), 0, slice(2), -1)],
)  # fmt: skip
def test_reads_index_as_numpy_does(run, index):
    expected = ARRAYS["surfaces"]["price"][index]
    assert_array_equal(run.read("surfaces", "price", index), expected, strict=True)


def test_datasets_keep_names_that_could_not_be_paths(run):
    assert run.groups == ["", "surfaces", SWEEP]
    sweep = run.dataset(SWEEP)
    assert sweep["pnl"].sel({"trade": "NA", AXIS: 0.01, "day": "2026-01-05"}) == 7
    picked = run.dataset("surfaces")["price"].isel(trade=3, parameter=1, state=[5, 2])
    assert_array_equal(picked, ARRAYS["surfaces"]["price"][3, 1][:, [5, 2]])
    assert "times" in picked.coords


def test_users_names_stay_inside_the_run(tmp_path):
    draft = stored_runs.write(tmp_path / "a" / "b", workflow="../../up")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert all(path.is_relative_to(draft.path) for path in files)
    assert Path(draft.path).parent == tmp_path / "a" / "b"
    assert find_run(tmp_path / "a" / "b", workflow="../../up").run_id == draft.run_id


def test_trades_are_found_by_id_even_when_hashes_collide(run):
    assert [run.row_of(trade_id) for trade_id in IDS] == list(range(len(IDS)))
    with pytest.raises(InputError, match="no trade '7'"):
        run.row_of("7")


def test_inputs_and_tables_come_back(run):
    given, kept = stored_runs.inputs(), run.inputs()
    assert kept.trades.table.to_pydict() == given.trades.table.to_pydict()
    assert kept.quotes.table.to_pydict() == given.quotes.table.to_pydict()
    assert (kept.settings, kept.as_of) == (given.settings, given.as_of)
    assert run.trades(3, 9).table["trade_id"].to_pylist() == IDS[3:9].tolist()
    paying = pa.concat_tables(run.table("cashflows"))["trade_id"].to_pylist()
    assert paying == [*IDS[:4], *IDS[8:]]


def test_what_a_run_lacks_is_named(run):
    with pytest.raises(InputError, match="no sensitivities"):
        run.table("sensitivities")
    with pytest.raises(InputError, match="no 'var'"):
        run.read("var", "pnl")
    with pytest.raises(InputError, match="It has value, status"):
        run.read("", "delta")


def test_the_default_run_is_complete_and_has_the_latest_date(tmp_path):
    stored_runs.write(tmp_path, as_of="2026-01-06", salt="first")
    latest = stored_runs.write(tmp_path, as_of="2026-01-06", salt="second")
    other = stored_runs.write(tmp_path, "stress", "2026-01-05")
    unfinished = stored_runs.begin(tmp_path, as_of="2026-01-07")
    assert find_run(tmp_path).run_id == latest.run_id
    assert find_run(tmp_path, workflow="stress").run_id == other.run_id
    assert [entry.status for entry in list_runs(tmp_path)] == ["complete"] * 3 + ["incomplete"]
    with pytest.raises(InputError, match="incomplete"):
        find_run(tmp_path, unfinished.run_id)
    with pytest.raises(InputError, match="no store"):
        find_run(tmp_path / "absent")


def test_a_run_opens_by_its_own_path_under_any_name(run, tmp_path):
    copy = shutil.copytree(run.path, tmp_path / "year end")
    assert find_run(copy, run.run_id).read("", "value", 1) == 1.25
    assert [verdict.run_id for verdict in verify(copy)] == [run.run_id]


@pytest.mark.parametrize("file", ["zarr.json", "plan.json"])
@pytest.mark.parametrize("use", [find_run, list_runs, verify, lambda s: prune(s, keep_runs=1)])
def test_a_newer_format_is_refused_by_name(tmp_path, file, use):
    path = Path(stored_runs.write(tmp_path).path, file)
    record = json.loads(path.read_text())
    record.get("attributes", record)["format_version"] = 2
    path.write_text(json.dumps(record))
    with pytest.raises(PathriskError, match=r"store format 2.*Upgrade"):
        use(tmp_path)


def test_a_query_needs_no_heavy_library(run):
    script = (
        "import sys; from pathrisk.store import find_run; run = find_run(sys.argv[1]); "
        "run.read('surfaces', 'price', run.row_of('NA')); run.trades(1, 2); "
        "print({'numba', 'xarray', 'distributed', 'zarr', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, run.path]).strip() == b"set()"
