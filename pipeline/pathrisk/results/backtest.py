"""Each run's VaR against what its book would have made in the next run's market.

That P&L is hypothetical: the book is frozen and no time passes, as in the VaR itself.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pathrisk.arrays import Bools, Floats
from pathrisk.errors import InputError
from pathrisk.market.daily import quotes_on
from pathrisk.pricing import user_code
from pathrisk.pricing.dynamics.registry import roles
from pathrisk.prose import joined, some
from pathrisk.results import frames
from pathrisk.results.value_at_risk import HistoricalRisk
from pathrisk.risk.job import Job
from pathrisk.store import StoredRun, find_run

if TYPE_CHECKING:
    from distributed import Client

_BASEL_DAYS = 250
_YELLOW, _RED = 0.95, 0.9999
"""The chance of no more exceptions than were seen, at which each zone begins (Basel, 1996)."""
_DOUBTS = (
    (r"leaves out [\d,]+ failed", "failed trades are left out"),
    (r"includes [\d,]+ imprecise", "imprecise trades are included"),
)


def backtest(run: StoredRun, by: Sequence[str], client: "Client | None" = None) -> pd.DataFrame:
    """A row for each date and confidence, oldest first; with `by`, for each group as well."""
    pairs = [
        (earlier, later)
        for earlier, later in pairwise(frames.runs_up_to(run))
        if earlier.settings.var and earlier.settings.var.horizon == 1
    ]
    if not pairs:
        raise InputError(
            f"a backtest needs a run of {run.workflow} before {run.as_of} with a one-day [var]; "
            "make some with --as-of"
        )
    tasks = [(earlier.path, later.path, user_code.is_allowed()) for earlier, later in pairs]
    if client is None:
        moved = [_moved(*task) for task in tasks]
    else:
        moved = client.gather([client.submit(_moved, *task, pure=False) for task in tasks])
    days = [_day(a, b, *found, by) for (a, b), found in zip(pairs, moved, strict=True)]
    return pd.concat(days, ignore_index=True)


def backtest_summary(days: pd.DataFrame) -> pd.DataFrame:
    """Kupiec's test and the traffic light, over the last 250 days that have a P&L."""
    from scipy.stats import binom

    keys, rows = list(days.columns[1 : list(days.columns).index("var")]), []
    for group, own in days.groupby(keys, sort=False):
        known = own.dropna(subset=["var", "pnl"]).tail(_BASEL_DAYS)
        size, count = len(known), int(known["exception"].sum())
        chance = 1 - float(own["confidence"].iloc[0])
        level = binom.cdf(count, size, chance) if count else 0.0
        zone = "red" if level >= _RED else "yellow" if level >= _YELLOW else "green"
        few = f"it rests on {size} days, where the test is meant for {_BASEL_DAYS}"
        figures = (size, count, size * chance, _kupiec(count, size, chance), zone if size else "")
        said = pd.Series(known.get("message", ""), known.index, str)
        days_with = {text: said.str.contains(sign).sum() for sign, text in _DOUBTS}
        doubts = (f"{text} on {n:,} of its days" for text, n in days_with.items() if n)
        rows.append((*group, *figures, joined(few * (size < _BASEL_DAYS), *doubts)))
    names = ["days", "exceptions", "expected", "kupiec_p_value", "zone", "message"]
    return pd.DataFrame(rows, columns=[*keys, *names])


def _kupiec(count: int, size: int, chance: float) -> float:
    """Twice the log likelihood ratio is χ² with one degree of freedom."""
    from scipy.special import xlogy

    if not size:
        return math.nan
    seen, stated = (xlogy(count, p) + xlogy(size - count, 1 - p) for p in (count / size, chance))
    return math.erfc(math.sqrt(max(seen - stated, 0.0)))


def _day(
    earlier: StoredRun,
    later: StoredRun,
    pnl: Floats,
    imprecise: Bools,
    remark: str,
    by: Sequence[str],
) -> pd.DataFrame:
    risk = HistoricalRisk(earlier, by or ["book"])
    totals, lost = risk.by_group(pnl)
    doubted = frames.included(np.nan_to_num(risk.by_group(imprecise.astype(float))[0]))
    of_var, of_pnl = risk.doubts(), frames.left_out(lost)
    messages = [
        joined(failures, var and f"its VaR {var}", own and f"its P&L {own}")
        for failures, var, own in zip(of_pnl, of_var, doubted, strict=True)
    ]
    table = risk.summary().iloc[: None if by else len(risk.confidence)]
    group = np.arange(len(table)) // len(risk.confidence)
    gap = int(np.busday_count(earlier.as_of, later.as_of))
    remark = joined(f"the runs are {gap} weekdays apart" * (gap > 1), remark)
    days = pd.DataFrame({"date": str(later.as_of)}, table.index).join(table.iloc[:, : len(by)])
    return days.assign(
        confidence=table["confidence"],
        var=table["var"],
        pnl=totals[group],
        exception=totals[group] < -table["var"],
        message=[joined(messages[number], remark) for number in group],
    )


@lru_cache(512)
def _moved(earlier_path: str, later_path: str, with_code: bool) -> tuple[Floats, Bools, str]:
    """Each trade's P&L, whether it is imprecise in the later market, and what was held still."""
    earlier, later = find_run(earlier_path), find_run(later_path)
    job = Job(earlier.settings, earlier.quotes, earlier.as_of)
    market, quotes = job.markets.today, quotes_on(later.quotes, later.as_of, later.settings).values
    values, held = market.values.copy(), []
    used = set(earlier.settings.var.days_from or ()) if earlier.settings.var else set()
    groups = list(market.factors.groups)
    for place in np.flatnonzero(roles(market).has_history).tolist():
        name = market.factors.names[place]
        if name in quotes:
            values[place] = quotes[name] * later.quotes.split_ratio(
                name, earlier.as_of, later.as_of
            )
        elif groups[market.factors.group[place]] in used:
            held.append(name)
    with user_code.allowed(with_code):
        parts = [job.pnl_at(earlier.trades(r.start, r.stop), values) for r in earlier.batches]
    pnl, imprecise = map(np.concatenate, zip(*parts, strict=True))
    return pnl, imprecise, f"held still for want of a quote: {some(held, 3)}" * bool(held)
