"""A mixed book with Greeks, from CSV files to a published store, through `pathrisk run`."""

import tempfile
import warnings
from pathlib import Path

import pathrisk
from pathrisk.store import find_run
from peers import night_loop, queries
from peers.command_line import clock
from peers.findings import Finding, at_least, duration, rounded, small, table, times
from synthetic import large_book
from synthetic_market import market

WORKFLOW = """
trades = "{trades}.csv"
market = "market.csv"
base_currency = "USD"
cashflows = false
[greeks]
"""


def _run(folder: Path, trades: str, workers: int, surfaces: bool) -> dict:
    store = folder / f"{trades}-{workers}-{surfaces}"
    (folder / "night.toml").write_text(WORKFLOW.format(trades=trades) + "[surfaces]\n" * surfaces)
    seconds = clock(folder, "run", "night.toml", "--store", str(store), "--workers", str(workers))
    run = find_run(store)
    size = sum(run.files.sizes().values())
    return run.summary | {"command": seconds, "store": store, "bytes": size, "surfaces": surfaces}


def _runs_table(runs: list[dict], peer: float) -> str:
    rows = [
        [
            "Base surfaces" if run["surfaces"] else "No surfaces",
            run["workers"],
            duration(run["command"]),
            duration(run["stage_seconds"]["price"]),
            f"{run['solver_share']:.0%}",
            f"{rounded(run['bytes'] / 1e6)} MB",
            ", ".join(f"{count:,} `{name}`" for name, count in run["status"].items() if count),
            times(peer / run["workers"] / run["command"]),
        ]
        for run in runs
    ]
    header = ["Run", "Workers", "Whole command", "Pricing stage", "In solvers", "Store", "Trades"]
    return table([*header, "QuantLib over ours"], rows)


def _kinds_table(kinds: list[night_loop.Kind]) -> str:
    total = sum(kind.count * kind.theirs for kind in kinds)
    rows = [
        [
            kind.name.replace("_", " "),
            f"{kind.count:,}",
            duration(kind.ours),
            duration(kind.theirs),
            times(kind.theirs / kind.ours),
            f"{kind.count * kind.theirs / total:.1%}",
            f"{kind.rung.engine} {kind.rung.label}".strip(),
            small(kind.rung.error) + " †" * (kind.rung.error > night_loop.ACCURACY),
        ]
        for kind in kinds
    ]
    header = ["Kind", "Trades", "Ours", "QuantLib", "Ratio", "Of QuantLib's time", "Its engine"]
    return table([*header, "Gap, 9 in 10"], rows)


def _cpu_ratio(kinds: list[night_loop.Kind]) -> str:
    return times(sum(k.count * k.theirs for k in kinds) / sum(k.count * k.ours for k in kinds))


def measure(quick: bool) -> Finding:
    book, quotes = large_book(3000 if quick else 100_000), market()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, frame in (("book", book), ("warm", book[:300]), ("market", quotes)):
            frame.to_csv(folder / f"{stem}.csv", index=False, float_format="%.12g")
        _run(folder, "warm", 2, surfaces=True)
        runs = [_run(folder, "book", *each) for each in ((2, False), (1, False), (2, True))]
        two, one, surfaces = runs
        query_lines, query_text = queries.measure(surfaces["store"], book)
    with warnings.catch_warnings(action="ignore", category=pathrisk.PathriskWarning):
        kinds = list(night_loop.compare(book, quotes, quick))
    peer = sum(kind.count * kind.theirs for kind in kinds)
    loose = sum(kind.count * kind.theirs_loose for kind in kinds)
    slowest = max(kinds, key=lambda kind: kind.count * kind.theirs)
    engine = slowest.rung.engine.split()[0]  # Schemes are settings of one engine.
    without = [k for k in kinds if k.rung.engine.split()[0] != engine]
    formulas = [kind for kind in kinds if not isinstance(kind.rung.setting, tuple | int)]
    left_out = ", ".join(f"“{kind.name}”" for kind in kinds if kind not in without)

    def over_ours(seconds: float) -> str:
        return times(seconds / 2 / two["command"])

    note = " †" * any(kind.rung.error > night_loop.ACCURACY for kind in kinds)
    work = f"Nightly: {len(book):,} mixed trades with Greeks, files to store, two cores"
    lines = [
        at_least(work, peer / 2 / two["command"], 100, 500, note=note),
        at_least("Nightly: worker time in solvers", two["solver_share"], 0.7, show="{:.0%}".format),
        at_least(
            "Nightly: two workers over one, whole command", one["command"] / two["command"], 1.7
        ),
    ]
    stages = [run["stage_seconds"]["price"] for run in (one, two)]
    text = f"""\
The synthetic book of `benchmarks/synthetic.py`, at the default tolerance. The command is timed by
the clock, from starting Python to its exit, cluster start included. The `cashflows` table is
switched off, since the peer writes none. In the pricing stage alone, two workers
are {times(stages[0] / stages[1])} as fast as one.

{_runs_table(runs, peer)}

QuantLib's time, {duration(peer / 2)} on two processes, is a projection: a loop over a sample of
each kind (300 trades where it has only formulas, and otherwise 20), scaled to the book and halved.
It reads and writes no files, and is handed our discount factors and our calibrated σ. Greeks are
the engine's own where it has them, and otherwise central bumps. Its setting is the cheapest that
comes within {small(night_loop.ACCURACY)} of scale of our value on 9 trades in 10; ladders here end
above {duration(night_loop.SLOWEST)} a valuation, and if none gets there (†) we take the cheapest
within {night_loop.NEAR} times the least gap. The gap is to our value, not to a reference, and
it includes conventions: QuantLib's cap formula lets a rate move until its period starts. Curves
are not flat, which QdFp and the barrier formula assume. Times are CPU time a trade, with Greeks;
ours is `pathrisk.price` on the kind's trades, up to 16,000 (1,000 Americans).

{_kinds_table(kinds)}

QuantLib's slowest engine here is {engine}, for {left_out}. If those trades cost it
nothing, while we still price the whole book, the ratio is
{over_ours(sum(k.count * k.theirs for k in without))}; with them left out on both sides, the ratio
of CPU times is {_cpu_ratio(without)}. On the kinds that it prices with no grid it is
{_cpu_ratio(formulas)}. If QuantLib need only reach {small(night_loop.LOOSE)}, the whole book's
ratio is {over_ours(loose)}. If its ladders end above {duration(night_loop.IMPATIENT)} a
valuation, where its Americans fall well short of the accuracy, it is
{over_ours(sum(kind.count * kind.theirs_impatient for kind in kinds))}.

{query_text}"""
    losses = [
        f"Nightly, {kind.name}: QuantLib is {times(kind.ours / kind.theirs)} as fast as we are, "
        f"with a gap of {small(kind.rung.error)}."
        for kind in kinds
        if kind.theirs < kind.ours
    ]
    return Finding("Nightly book", lines + query_lines, text, losses)
