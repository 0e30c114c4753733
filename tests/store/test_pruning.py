from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import stored_runs
from pathrisk.errors import InputError
from pathrisk.store import list_runs, prune


def write(store, day, days_ago, workflow="nightly"):
    finished = (datetime.now(UTC) - timedelta(days_ago)).isoformat()
    return stored_runs.write(store, workflow, f"2026-01-0{day}", finished=finished)


@pytest.mark.parametrize(
    ("rule", "doomed"),
    [
        ({"keep_runs": 2}, [1, 2]),
        ({"keep_runs": 9}, []),
        ({"keep_days": 25}, [1]),
        ({"keep_days": 0}, [1, 2, 3]),
        ({"keep_runs": 1, "keep_days": 15}, [1, 2]),
        ({"keep_runs": 1, "workflow": "stress"}, []),
    ],
)
def test_each_workflow_keeps_its_last_runs_or_days(tmp_path, rule, doomed):
    for day, days_ago in enumerate([30, 20, 10, 5], 1):
        write(tmp_path, day, days_ago)
    write(tmp_path, 1, 400, "stress")
    deleted = prune(tmp_path, delete=True, **rule)
    assert [int(entry.as_of[-1]) for entry in deleted] == doomed
    assert len(list_runs(tmp_path)) == len(list(tmp_path.iterdir())) == 5 - len(doomed)


def test_runs_in_use_or_still_to_be_resumed_are_kept(tmp_path):
    abandoned, working = (stored_runs.begin(tmp_path, salt=salt) for salt in "ab")
    write(tmp_path, 6, 0)
    stored_runs.begin(tmp_path, salt="begun since")
    with working.files.lock():
        assert [entry.run_id for entry in prune(tmp_path, keep_runs=1)] == [abandoned.run_id]


def test_a_link_to_a_run_elsewhere_is_not_followed(tmp_path):
    elsewhere = write(tmp_path / "archive", 1, 30)
    write(tmp_path / "store", 2, 1)
    (tmp_path / "store" / elsewhere.run_id).symlink_to(elsewhere.path)
    assert prune(tmp_path / "store", keep_runs=1, delete=True) == []
    assert Path(elsewhere.path, "zarr.json").exists()


@pytest.mark.parametrize("rule", [{}, {"keep_runs": 0}, {"keep_days": -1}])
def test_a_rule_that_keeps_nothing_is_refused(tmp_path, rule):
    with pytest.raises(InputError, match=r"(?i)keep"):
        prune(tmp_path, delete=True, **rule)
