"""A store written in format 1 stays readable."""

import pytest
import xarray as xr

from make_format_1 import STORE
from pathrisk.store import find_run, verify
from small_book import call_value, strike


def test_the_kept_store_is_whole_and_reads_the_same_both_ways():
    run = find_run(STORE)
    assert [verdict.damage for verdict in verify(STORE)] == [{}]
    assert run.attrs["format_version"] == 1
    assert run.read("", "value", run.row_of("T2")) == pytest.approx(call_value(2), abs=1e-4)
    assert run.inputs().trades.numbers("strike").tolist() == [strike(row) for row in range(3)]
    assert run.settings.scenarios[0].name == "fall"
    for group in run.groups:
        xr.testing.assert_equal(run.dataset(group), xr.open_zarr(run.path, group=group or None))
