"""Historical VaR and expected shortfall, from the stored P&L of each trade on each past day.

With n days and confidence c, let m = n (1 - c). VaR is the ⌈m⌉-th largest loss, with no
interpolation. Expected shortfall is the mean of the m largest, the last one counted in part.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.errors import InputError
from pathrisk.prose import joined
from pathrisk.results.frames import TOTAL, imprecise_cells, labels, left_out
from pathrisk.risk.history_warnings import SUSPECT
from pathrisk.store import StoredRun

_WORST_DAYS = 10
_MOST_REMARKS = 8


def tail_weights(days: int, confidence: float) -> Floats:
    """The weight in expected shortfall of each of the largest losses. The last one is the VaR."""
    tail = round(days * (1 - confidence), 9)
    return np.asarray(np.minimum(tail - np.arange(max(math.ceil(tail), 1)), 1) / tail)


def imprecise_days(notes: Iterable[pa.Table], dates: Sequence[str]) -> dict[str, str]:
    """By trade, from its notes on scenarios: under how many days it is imprecise, and why.

    A day outside the tail counts too, since its loss may be the one that is understated.
    """
    found = {}
    for own in imprecise_cells(notes, "history"):
        counts, firsts = own["trade_id"].value_counts(), own.drop_duplicates("trade_id")
        for trade_id, day, message in firsts[["trade_id", "scenario", "message"]].to_numpy():
            found[trade_id] = (
                f"imprecise under {counts[trade_id]:,} of the {len(dates):,} days' moves, "
                f"first that of {dates[day]}: {message}"
            )
    return found


class HistoricalRisk:
    """A trade that fails on any day is left out of all days, and counted."""

    def __init__(self, run: StoredRun, by: Sequence[str]) -> None:
        if "history" not in run.groups:
            raise InputError(f"run {run.run_id} has no VaR; add [var] to its workflow")
        self.run, self.by = run, list(by)
        self.dates = run.read("history", "date").astype(str)
        self.confidence: list[float] = run.group_attrs("history")["confidence"]
        self.horizon = run.settings.var.horizon if run.settings.var else 1
        self._labels = labels(run, self.by)
        self._codes, groups = pd.MultiIndex.from_frame(self._labels).factorize(sort=True)
        self.groups = pd.DataFrame([[TOTAL] * len(self.by), *groups], columns=self.by)

    def _cube(self) -> Iterator[tuple[slice, Floats, Bools]]:
        for rows in self.run.batches:
            own = slice(rows.start, rows.stop)
            pnl = self.run.read("history", "pnl_base", own)
            yield own, pnl, np.isnan(pnl).any(axis=1)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """P&L by group and day, and counts of trades and failures. The first group is the total."""
        pnl = np.zeros((len(self.groups), len(self.dates)))
        trades, failures = np.zeros((2, len(self.groups)))
        for own, cells, failed in self._cube():
            groups = self._codes[own] + 1
            np.add.at(pnl, groups[~failed], cells[~failed])
            np.add.at(trades, groups, 1)
            np.add.at(failures, groups, failed)
        for figures in (pnl, trades, failures):
            figures[0] = figures[1:].sum(axis=0)
        pnl[failures == trades] = np.nan
        return pnl, trades, failures

    @property
    def pnl(self) -> Floats:
        """By group and day."""
        return self._sums[0]

    @cached_property
    def _worst_first(self) -> Ints:
        return np.argsort(self.pnl, axis=1, kind="stable")

    def _remarks(self, rows: slice) -> list[str]:
        """On the history behind each trade. A run of the first release has none."""
        if "message" not in self.run.variables("history"):
            return [""] * (rows.stop - rows.start)
        return list(self.run.read("history", "message", rows))

    @cached_property
    def _imprecise(self) -> dict[int, str]:
        """By row, when and why each trade that VaR counts is imprecise."""
        found: dict[int, str] = {}
        for batch, (own, _, failed) in enumerate(self._cube()):
            ids, today = self._labels.index[own], self.run.read("", "status", own) == "imprecise"
            days = imprecise_days(self.run.table("scenario_notes", batch), self.dates)
            messages = self.run.read("", "message", own) if today.any() else ()
            for row in np.flatnonzero((today | ids.isin(days)) & ~failed).tolist():
                found[own.start + row] = (
                    f"imprecise today: {messages[row]}" if today[row] else days[ids[row]]
                )
        return found

    def doubts(self) -> list[str]:
        """By group: how many trades are imprecise, with the first as an example."""
        rows: list[list[int]] = [[] for _ in range(len(self.groups))]
        for row in sorted(self._imprecise):
            for group in (0, self._codes[row] + 1):
                rows[group].append(row)
        return [
            f"includes {len(own):,} imprecise, such as {self._labels.index[own[0]]}, which is "
            f"{self._imprecise[own[0]]}"
            if own
            else ""
            for own in rows
        ]

    @cached_property
    def messages(self) -> list[str]:
        """By group: the trades left out or imprecise, and what is wrong with their history."""
        remarks: list[set[str]] = [set() for _ in range(len(self.groups))]
        for rows in self.run.batches:
            own = slice(rows.start, rows.stop)
            for group, text in set(zip(self._codes[own].tolist(), self._remarks(own), strict=True)):
                remarks[group + 1].update(filter(None, text.split("; ")))
        remarks[0].update(*remarks[1:])
        messages = []
        counts = left_out(self._sums[2].astype(int)), self.doubts()
        for failures, doubts, found in zip(*counts, remarks, strict=True):
            listed = sorted(found, key=lambda remark: (not remark.startswith(SUSPECT), remark))
            if rest := listed[_MOST_REMARKS:]:
                listed[_MOST_REMARKS:] = [f"and {len(rest):,} more"]
            messages.append(joined(failures, doubts, *listed))
        return messages

    def by_group(self, pnl: Floats) -> tuple[Floats, Ints]:
        """Other figures of the trades that VaR counts, in total and by group, and how many lack."""
        lost = np.isnan(pnl) | np.concatenate([failed for *_, failed in self._cube()])
        sums, counts = (
            np.bincount(self._codes, each, len(self.groups) - 1)
            for each in (np.where(lost, 0, pnl), lost)
        )
        sums, counts = np.r_[sums.sum(), sums], np.r_[counts.sum(), counts].astype(np.int64)
        return np.where(counts == self._sums[1], np.nan, sums), counts

    def summary(self, confidences: Sequence[float] = ()) -> pd.DataFrame:
        pnl, trades, failures = self._sums
        losses, parts = 0.0 - np.take_along_axis(pnl, self._worst_first, axis=1), []
        for confidence in confidences or self.confidence:
            weights = tail_weights(len(self.dates), confidence)
            figures = {
                "confidence": confidence,
                "var": losses[:, len(weights) - 1],
                "es": losses[:, : len(weights)] @ weights,
                "var_date": self.dates[self._worst_first[:, len(weights) - 1]],
                "days": len(self.dates),
                "trades": trades.astype(int),
                "failed": failures.astype(int),
                "message": self.messages,
                "horizon": self.horizon,
            }
            parts.append(self._beside_groups(pd.DataFrame(figures), np.arange(len(pnl))))
        return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)

    def worst_days(self) -> pd.DataFrame:
        days = self._worst_first[:, :_WORST_DAYS]
        groups = np.repeat(np.arange(len(days)), days.shape[1])
        figures = {"date": self.dates[days.ravel()], "pnl_base": self.pnl[groups, days.ravel()]}
        figures["message"] = np.array(self.messages, object)[groups]
        return self._beside_groups(pd.DataFrame(figures), groups)

    def contributions(self) -> Iterator[pd.DataFrame]:
        """Each trade's share of the total's figures and of its own group's. Shares add up."""
        for own, cells, failed in self._cube():
            groups, parts, messages = self._codes[own] + 1, [], self._remarks(own)
            for row, remarks in enumerate(messages):
                if doubt := self._imprecise.get(own.start + row):
                    messages[row] = joined(f"it is {doubt}", remarks)
            for confidence in self.confidence:
                weights = tail_weights(len(self.dates), confidence)
                figures: dict[str, object] = {"confidence": confidence}
                for prefix, rows in (("", 0 * groups), ("group_", groups)):
                    days = self._worst_first[rows, : len(weights)]
                    losses = np.where(
                        failed[:, None], np.nan, 0.0 - np.take_along_axis(cells, days, 1)
                    )
                    figures |= {f"{prefix}var": losses[:, -1], f"{prefix}es": losses @ weights}
                figures["message"] = messages
                frame = self._beside_groups(pd.DataFrame(figures), groups)
                if "trade_id" not in frame:
                    frame.insert(0, "trade_id", self._labels.index[own])
                parts.append(frame)
            yield pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)

    def _beside_groups(self, figures: pd.DataFrame, groups: Ints) -> pd.DataFrame:
        names = self.groups.iloc[groups].reset_index(drop=True)
        names = names.rename(columns=lambda name: f"label_{name}" if name in figures else name)
        return pd.concat([names, figures], axis=1)


def history_gaps(run: StoredRun) -> pd.DataFrame:
    """The factors that VaR held still, and on how many of its days."""
    gaps = run.group_attrs("history")["days_without_history"]
    frame = pd.DataFrame(list(gaps.items()), columns=["factor", "days_without_history"])
    return frame.assign(days=len(run.read("history", "date")))
