"""What a run does for a large book or many cores, with the thresholds lowered to suit a test."""

import signal
import warnings

import numpy as np
import pytest

import pathrisk
from pathrisk.runner import cutting
from pathrisk.runner.cutting import Cutter
from pathrisk.runner.journal import Journal
from pathrisk.runner.launcher import launcher
from pathrisk.runner.workers import Workers
from pathrisk.store import find_run, list_runs
from pathrisk.trades import delegation
from processes import result_bytes
from small_book import call_value, write_workflow

SECTIONS = """
[greeks]
[[scenarios]]
name = "crash"
shifts = { spot = "-20%", vol = "+10pt" }
[[scenarios]]
name = "impossible"
shifts = { spot = "-120%" }
[[sweeps]]
name = "grid"
axes = { spot = ["-10%", "0%", "+10%"], vol = ["-5pt", "0pt", "+5pt"] }
"""


def test_workers_read_store_and_price_in_parts_to_the_same_bytes(tmp_path, monkeypatch):
    """The run is stopped on three workers, which cannot see the trades, and resumed on two."""
    workflow = write_workflow(tmp_path, 60, sections=SECTIONS, underlyings={41: "UNQUOTED"})
    trades = tmp_path / "trades.csv"
    trades.write_text(text := trades.read_text().replace("T57,B,USD", "T57,B,EUR"))

    def run(store, workers, **options):
        trades.write_text(text)
        with warnings.catch_warnings(action="ignore"):
            pathrisk.run(workflow, store=tmp_path / store, workers=workers, **options)
        return find_run(tmp_path / store)

    def without_the_file(workers, count_cores=Workers.count_cores):
        trades.unlink(missing_ok=True)
        return count_cores(workers)

    def stopping(journal, message, log=Journal.log):
        log(journal, message)
        if message.endswith("is written."):
            signal.raise_signal(signal.SIGTERM)

    with launcher():
        whole = run("whole", 1, batch_size=14)
        monkeypatch.setattr(delegation, "FEWEST_ROWS", 10)
        monkeypatch.setattr(delegation, "_SHORTEST", 16)
        monkeypatch.setattr(cutting, "_LEAST_SECONDS", 1e-9)
        monkeypatch.setattr(cutting, "_TASKS_A_CORE", 8)
        monkeypatch.setattr(Workers, "count_cores", without_the_file)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Journal, "log", stopping)
            run("parts", 3, batch_size=14)
        assert [entry.status for entry in list_runs(tmp_path / "parts")] == ["incomplete"]
        resumed = run("parts", 2)

    assert resumed.run_id == whole.run_id
    assert result_bytes(tmp_path / "parts") == result_bytes(tmp_path / "whole")
    assert resumed.summary["warnings"] == whole.summary["warnings"] != []
    assert resumed.read("", "value", resumed.row_of("T59")) == pytest.approx(call_value(59))
    assert 0 < resumed.summary["batches_resumed"] < 5
    assert resumed.summary["tasks"] > whole.summary["tasks"] + 5
    assert resumed.summary["input_seconds"]["workers"] > 0
    assert not any("could not" in log.read_text() for log in tmp_path.glob("parts/*/logs/*"))


@pytest.mark.parametrize("ladders", [1, 250])
def test_eight_batches_with_scenarios_fill_a_thousand_cores(ladders):
    costs = np.full(100_000, 3e-3)
    cutter = Cutter(costs, costs.sum(), 250 / 251, 250, ladders)
    found = cutter.cut(range(12_500, 25_000), 1000, 6)
    assert 950 <= 8 * len(found) <= 1050
    assert max(part.cost for part in found) < 1.1 * costs.sum() / 1000
    covered = np.zeros((100_000, 2))
    for part in found:
        share = (0, 1 / part.block.count) if part.block else (1, 0)
        covered[part.rows.start : part.rows.stop] += share
    assert covered[12_500:25_000] == pytest.approx(1)
    assert not covered[:12_500].any()
    assert all(part.block.count >= min(ladders, 30) for part in found if part.block)


def test_on_few_cores_only_the_last_batches_are_cut():
    costs = np.full(100_000, 2e-4)
    cutter = Cutter(costs, costs.sum(), 0.0, 0, 0)
    counts = [len(cutter.cut(range(10_000), 2, waiting)) for waiting in (9, 2, 1, 0)]
    assert counts == [0, 0, 4, 4]
    assert not cutter.cut(range(10_000), 1, 0)
    assert not cutter.cut(range(100), 1000, 0)
