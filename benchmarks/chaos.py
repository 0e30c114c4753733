"""Kill a run's processes at seeded random moments, and check that nothing is wrong or lost.

    python benchmarks/chaos.py [--kills 50] [--seed 0]

After each kill the store must show either no run or the whole of it, the same command must finish
the run without touching finished batches, and its files must equal an undisturbed run's.
"""

import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

from pathrisk.store import find_run, verify

VICTIMS = ("driver", "worker", "everything", "worker", "driver", "launcher")
TRADES, BATCH_SIZE = 48, 8
RECEIPTS = TRADES // BATCH_SIZE + 2
"""One for the inputs, one a batch, and one for the metadata."""
WORKFLOW = """
name = "chaos"
trades = ["trades.csv"]
market = ["market.csv"]
base_currency = "USD"
[greeks]
[surfaces]
times = 16
states = 24
[[scenarios]]
name = "crash"
shifts = { spot = "-20%", vol = "+10pt" }
"""
MARKET = """date,factor,value
2026-01-05,spot/ACME,100
2026-01-05,vol/ACME,0.25
2026-01-05,curve/USD/zero,0.04
"""


def write_synthetic_book(folder: Path) -> None:
    terms = ("european,", "american,", "bermudan,2026-04-05;2026-07-05;2027-01-05")
    rows = [
        f"T{n},USD,option,1,ACME,put,{70 + n / 2},2027-01-05,{terms[n % 3]}" for n in range(TRADES)
    ]
    header = (
        "trade_id,currency,product,quantity,underlying,side,strike,expiry,exercise,exercise_dates"
    )
    (folder / "trades.csv").write_text("\n".join([header, *rows]))
    (folder / "market.csv").write_text(MARKET)
    (folder / "chaos.toml").write_text(WORKFLOW)


def start(store: Path) -> psutil.Popen:
    command = [sys.executable, "-c", "from pathrisk.cli.main import main; main()", "run"]
    command += ["chaos.toml", "--store", store, "--workers", "2", "--batch-size", str(BATCH_SIZE)]
    return psutil.Popen(
        command,
        cwd=store.parent,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(driver: psutil.Popen) -> None:
    _, said = driver.communicate(timeout=600)
    assert driver.returncode == 0, said


def wait_for_moment(driver: psutil.Popen, store: Path, moment: float) -> None:
    """Moments count receipts, not seconds, so that they cover a run however busy the machine is.

    The fraction is a further wait, of up to the time between the last two steps.
    """
    step, reached, gap = -1, time.monotonic(), 0.1
    while step < int(moment) and driver.poll() is None:
        time.sleep(0.002)
        if store.exists() and (count := len(list(store.glob("*/receipts/*")))) > step:
            gap = time.monotonic() - reached if step >= 0 else gap
            step, reached = count, time.monotonic()
    # After the last receipt only the commit is left, and it takes milliseconds.
    time.sleep(moment % 1 * (gap if step < RECEIPTS else 0.01))


def results(store: Path) -> dict[str, bytes]:
    assert [verdict.damage for verdict in verify(store)] == [{}]
    files = find_run(store).files
    timed = ("logs/", "receipts/", "plan.json", "summary.json")
    return {key: files.read(key) for key in files.sizes() if not key.startswith(timed)}


def kill(driver: psutil.Popen, victim: str, chance: random.Random) -> bool:
    """False if the victim was not alive at this moment."""
    if driver.poll() is not None:
        return False
    with suppress(psutil.Error, ProcessLookupError, IndexError):
        workers = [p for p in driver.children(recursive=True) if p.ppid() != driver.pid]
        if victim == "everything":
            os.killpg(driver.pid, signal.SIGKILL)
        elif victim == "driver":
            driver.kill()
        else:
            worker = chance.choice(workers)
            (worker if victim == "worker" else worker.parent()).kill()
        return True
    return False


def trial(store: Path, victim: str, moment: float, chance: random.Random) -> str | None:
    """What the kill left behind; None if it missed. The store then holds a complete run."""
    driver = start(store)
    wait_for_moment(driver, store, moment)
    landed = kill(driver, victim, chance)
    if not landed or victim in ("worker", "launcher"):
        finish(driver)
        return "the run went on to its end" if landed else None
    # The pipe closes only when every process of the run has gone.
    driver.communicate(timeout=60)
    published = any(store.glob("*/zarr.json"))
    summarised = any(store.glob("*/summary.json"))
    for folder in store.iterdir():
        with suppress(FileNotFoundError):
            xr.open_zarr(folder)
            assert results(store), "a partial run can be opened"
    done = {path: path.stat().st_mtime_ns for path in store.glob("*/receipts/[0-9]*.json")}
    finish(start(store))
    assert all(path.stat().st_mtime_ns == at for path, at in done.items()), "a batch was redone"
    if published:
        return "already published"
    if summarised:
        return "resumed just before the commit"
    assert find_run(store).summary["batches_resumed"] == len(done), "a batch was lost"
    return "resumed, keeping finished batches" if done else "resumed before any batch"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    outcomes: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_synthetic_book(folder)
        finish(start(folder / "calm"))
        expected = results(folder / "calm")
        while (count := outcomes.total()) < arguments.kills:
            victim, moment = VICTIMS[count % len(VICTIMS)], chance.uniform(0, RECEIPTS + 1)
            outcome = trial(folder / "store", victim, moment, random.Random(moment))
            differing = {key for key, _ in results(folder / "store").items() ^ expected.items()}
            assert not differing, f"{victim} at {moment:.3f}: {differing}"
            shutil.rmtree(folder / "store")
            if outcome:
                outcomes[victim, outcome] += 1
                print(f"{count + 1:3} {victim} at {moment:.2f}: {outcome}", file=sys.stderr)
    for (victim, outcome), count in sorted(outcomes.items()):
        print(f"{count:3}  {victim:10}  {outcome}")
    print(f"{outcomes.total()} kills: every run ended with the bytes of an undisturbed one.")


if __name__ == "__main__":
    main()
