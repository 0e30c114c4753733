"""The exposure tables of a stored run."""

from collections.abc import Iterator, Sequence

import pandas as pd

from pathrisk.errors import InputError
from pathrisk.exposure.coverage import Coverage, coverage
from pathrisk.prose import joined
from pathrisk.results.frames import values_frame
from pathrisk.store import StoredRun
from pathrisk.store.exposure import StoredExposure


def table(run: StoredRun, name: str, by: Sequence[str] = ()) -> Iterator[pd.DataFrame]:
    if by:
        raise InputError(f"{name} is by netting set, and exposures do not add up; leave out --by")
    stored = StoredExposure(run)
    parts = (part.to_pandas() for part in stored.table(name))
    if name.startswith("trade_"):
        prices = _doubted_prices(run)
        return (_with_prices(p, prices).drop(columns="drivers", errors="ignore") for p in parts)
    frame = pd.concat(parts).sort_values("netting_set", kind="stable", ignore_index=True)
    return iter([with_coverage(frame, coverages(run, stored))])


def _doubted_prices(run: StoredRun) -> pd.DataFrame:
    """The status and message of each trade whose price today has one."""
    frames = (values_frame(run, rows)[["trade_id", "status", "message"]] for rows in run.batches)
    said = (own[own["status"].isin(["ok", "imprecise"]) & (own["message"] != "")] for own in frames)
    return pd.concat(said).set_index("trade_id")


def _with_prices(trades: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """The paths start from today's price, and so leave out whatever that does."""
    today = prices.reindex(trades["trade_id"], fill_value="").set_axis(trades.index)
    imprecise = today["status"] == "imprecise"
    if "status" in trades:
        trades.loc[imprecise & (trades["status"] == "ok"), "status"] = "approximate"
    if "message" in trades:
        said = today["message"].mask(imprecise, "its price is imprecise: " + today["message"])
        trades["message"] = list(map(joined, trades["message"], said))
    return trades


def coverages(run: StoredRun, stored: StoredExposure) -> dict[str, Coverage]:
    wanted = ["netting_set", "trade_id", "status", "drivers"]
    trades = pd.concat(part.select(wanted).to_pandas() for part in stored.table("trade_xva"))
    trades = _with_prices(trades.reset_index(drop=True), _doubted_prices(run))
    assumed = stored.record["uncorrelated"], stored.record["remarks"]
    return {
        str(name): coverage(
            list(own["trade_id"]), list(own["status"]), list(own["drivers"]), *assumed
        )
        for name, own in trades.groupby("netting_set")
    }


def with_coverage(frame: pd.DataFrame, found: dict[str, Coverage]) -> pd.DataFrame:
    """Every row says what it leaves out. A set with no covered trade has no figures at all."""
    own = [found[name] for name in frame["netting_set"]]
    said = frame.pop("message") if "message" in frame else [""] * len(frame)
    frame.loc[
        [each.uncovered == each.trades for each in own], frame.select_dtypes(float).columns
    ] = float("nan")
    return frame.assign(
        trades=[each.trades for each in own],
        uncovered=[each.uncovered for each in own],
        message=[
            joined(c.omissions, more, c.assumptions) for c, more in zip(own, said, strict=True)
        ],
    )
