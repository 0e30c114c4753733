"""One trade's stored surface, and values anywhere within it."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathrisk.arrays import SAME_TIME, Bools, Floats
from pathrisk.errors import InputError
from pathrisk.market.factors import IMPLIED_CURVE_MODELS
from pathrisk.market.shifts import Move
from pathrisk.prose import joined
from pathrisk.results.blending import Block, ForwardCurveValues, Line
from pathrisk.results.interpolation import along_times
from pathrisk.store import StoredRun

_MORE_TIMES = "; raise [surfaces] times to store more of its life"
_NO_MORE_TIMES = "; its solver stores no more times, so price it on a market of that date"
VARIABLES = ("price", "error", "times", "states", "default_state", "end", "depends_on")
LATER_VARIABLES = ("forward_value", "tolerance", "misfits")
"""A run of the first release lacks these."""
FIGURES = ("value", "error", "delta", "gamma")

_POINTS_AT_ONCE = 1024
_STATES = ("spot/", "fx/")
_FIRST_RELEASE = (
    "an earlier release stored this run, and left out dividends and convexity at later dates; "
    "run it again"
)


@dataclass(frozen=True)
class Axis:
    pattern: str
    operation: str
    amounts: list[float]

    @property
    def neutral(self) -> float:
        return 1.0 if self.operation == "multiply" else 0.0


@dataclass(frozen=True)
class Reading:
    states: Floats
    figures: dict[str, Floats]
    doubts: list[str]
    """For each point, why it is imprecise, or else nothing."""
    is_today: Bools
    """The point is today's, with nothing moved."""


def stored_axes(run: StoredRun) -> list[Axis]:
    return [Axis(**axis) for axis in run.group_attrs("surfaces")["axes"]]


def _covers(pattern: str, group: str) -> bool:
    """Whether a pattern matches some of a group's factors."""
    if pattern.strip("/").split("/")[0] == "vol":
        group = group.removeprefix("fx_") if group.startswith("fx_vol/") else group
    pairs = zip(pattern.strip("/").split("/"), group.split("/"), strict=False)
    return all(wanted in ("*", segment) for wanted, segment in pairs)


def _moves(moves: list[Move]) -> bool:
    return not all(move.is_nothing for move in moves)


def _around(nodes: list[float], amount: float) -> range:
    """The node at an amount, or else the two that it lies between."""
    return range(bisect_right(nodes, amount + 1e-12) - 1, bisect_left(nodes, amount - 1e-12) + 1)


class Surface:
    """Built from one row of each of `VARIABLES`."""

    def __init__(self, trade_id: str, axes: list[Axis], row: Mapping[str, Any]) -> None:
        self.trade_id, self.axes = trade_id, axes
        self.times: Floats = row["times"][~np.isnan(row["times"])]
        self.states: Floats = row["states"][~np.isnan(row["states"])]
        self.price: NDArray[Any] = row["price"][:, : len(self.times), : len(self.states)]
        self.error: Floats = row["error"][: len(self.times)]
        self._default_states: Floats = row["default_state"][: len(self.times)]
        self.end = float(row["end"])
        self.state_name, *self.groups = str(row["depends_on"]).split("\n")
        self._row = row

    def read(
        self,
        states: Floats | None,
        times: Floats,
        shifts: Mapping[str, list[Move]],
        exists: Callable[[str], object],
    ) -> Reading:
        """With no `states`, today's is shifted, and then follows the unshocked market."""
        today = np.full(len(times), self._default_states[0] if len(self.times) else np.nan)
        self._require("time", times, self.times, SAME_TIME)
        moved, amounts = self._place(shifts, today if states is None else states, exists)
        if states is None:
            moved = moved + self._drift(times)
        figures = self._at(moved, times, amounts, on_forwards=states is None)
        self._keep_sign(figures)

        # With no stored tolerance, the largest value stands in for the trade's scale.
        allowed = self._row.get("tolerance", 1e-4 * np.nanmax(abs(self.price[:, 0])))
        doubts = [
            f"the error is {error / allowed:.3g} times the tolerance of a query; store more states "
            "or shifts, or run it as a scenario"
            if error > allowed
            else ""
            for error in figures["error"].tolist()
        ]
        if states is None and "forward_value" not in self._row and self._strays():
            doubts = [_FIRST_RELEASE if t else d for t, d in zip(times, doubts, strict=True)]
        if misfits := str(self._row.get("misfits", "")):
            doubts = list(map(joined, self._misfits_near(amounts, misfits.split("\n")), doubts))
        is_today = (moved == today) & (times == 0)
        for axis, amount in zip(self.axes, amounts, strict=True):
            is_today &= amount == axis.neutral
        return Reading(moved, figures, doubts, is_today)

    def _misfits_near(self, amounts: list[Floats], misfits: list[str]) -> Iterator[str]:
        """For each point, how the model misses the market at a stored shift on either side."""
        shape = [len(axis.amounts) for axis in self.axes]
        for wanted in zip(*amounts, strict=True):
            sides = [
                _around(axis.amounts, own) for axis, own in zip(self.axes, wanted, strict=True)
            ]
            near = (misfits[np.ravel_multi_index(point, shape)] for point in product(*sides))
            found = next(filter(None, near), "")
            yield found and f"at a stored shift that it is read from, {found}"

    def unreached(self, shifts: Mapping[str, list[Move]]) -> str:
        """A message that names the shifts which move none of its factors."""
        names = [p for p, moves in shifts.items() if _moves(moves) and not self._reached(p)]
        return f"the shift of {' and of '.join(names)} does not reach it" if names else ""

    def is_moved(self, shifts: Mapping[str, list[Move]]) -> bool:
        return any(_moves(moves) and self._reached(p) for p, moves in shifts.items())

    def _drift(self, times: Floats) -> Floats:
        """How far the state moves by each time, if nothing is shocked."""
        drifts = self._default_states - self._default_states[0]
        if not drifts.any():
            return np.zeros(len(times))
        stencils = along_times(self.times, times)
        return np.asarray((stencils.weights[0] * drifts[stencils.nodes]).sum(axis=1))

    def _strays(self) -> bool:
        """Whether the first release's default state was off the unshocked market at later times."""
        models = [g for g in self.groups if g.startswith("model/")]
        fitted = any(not group.endswith(IMPLIED_CURVE_MODELS) for group in models)
        dividends = any(group.startswith("dividend/") for group in self.groups)
        return dividends or (fitted and "/" not in self.state_name)

    def _keep_sign(self, figures: dict[str, Floats]) -> None:
        """A polynomial can dip through 0 where no stored value does, as for a long option."""
        low, high = float(np.nanmin(self.price)), float(np.nanmax(self.price))
        noise, value = np.nanmax(self.error) + 1e-6 * max(high, -low), figures["value"]
        least = 0.0 if -low <= min(noise, high) else -np.inf
        most = 0.0 if high <= min(noise, -low) else np.inf
        figures["value"] = np.clip(value, least, most)
        figures["error"] = np.maximum(figures["error"], abs(figures["value"] - value))

    def _place(
        self, shifts: Mapping[str, list[Move]], state: Floats, exists: Callable[[str], object]
    ) -> tuple[Floats, list[Floats]]:
        """The states and the amounts along each axis that some shifts lead to.

        `exists` raises for a pattern that matches no factor in the market.
        """
        amounts = [np.full(len(state), axis.neutral) for axis in self.axes]
        for pattern, moves in shifts.items():
            reached = self._reached(pattern)
            sizes = np.broadcast_to([move.amount for move in moves], state.shape)
            if not reached or pattern.count("/") > 1:
                exists(pattern)
            if not reached or not _moves(moves):
                continue
            if all(group.startswith(_STATES) for group in reached):
                state = self._moved_state(pattern, moves, state, reached)
            else:
                number = self._axis(pattern, moves, reached)
                neutral = self.axes[number].neutral
                sizes = np.where([move.is_nothing for move in moves], neutral, sizes)
                amounts[number] = amounts[number] * sizes if neutral else amounts[number] + sizes
        return state, amounts

    def _reached(self, pattern: str) -> set[str]:
        reached = {group for group in self.groups if _covers(pattern, group)}
        if pattern.count("/") > 0 and pattern.startswith("correlation/"):
            kind, *names = pattern.split("/")
            other_order = "/".join([kind, [*names, "*"][1], names[0]])
            reached |= {group for group in self.groups if _covers(other_order, group)}
        return reached

    def _moved_state(
        self, pattern: str, moves: list[Move], state: Floats, reached: set[str]
    ) -> Floats:
        spots = {group for group in self.groups if group.startswith(_STATES)}
        if len(spots) > 1 and (reached != spots or any(m.operation != "multiply" for m in moves)):
            raise InputError(
                f"{self.trade_id} has several assets, which its surface moves in proportion; "
                f"shift spot by a percentage, or run {pattern} as a scenario"
            )
        if len(moves) == 1:
            return moves[0].applied(state)
        return np.array([move.applied(np.array(s)) for move, s in zip(moves, state, strict=True)])

    def _axis(self, pattern: str, moves: list[Move], reached: set[str]) -> int:
        def whole(text: str) -> bool:
            return text.strip("/").count("/") < 2

        for number, axis in sorted(enumerate(self.axes), key=lambda a: a[1].pattern != pattern):
            alike = (
                whole(pattern) and whole(axis.pattern) and self._reached(axis.pattern) == reached
            )
            if axis.pattern == pattern or alike:
                if any(move.relative for move in moves) and not pattern.startswith("dividend/"):
                    raise InputError(
                        f"a percentage is ambiguous on {pattern}; write pt, bp or x1.1"
                    )
                if any(m.operation != axis.operation and not m.is_nothing for m in moves):
                    like = "x1.1" if axis.neutral else "+1pt or +25bp"
                    raise InputError(
                        f"the surfaces store {axis.pattern} by shifts like {like}; use one"
                    )
                return number
        if pattern.startswith("forward"):
            raise InputError(
                f"{self.trade_id} depends on {pattern}, which its surface moves with the spot; "
                "shift the spot, or run it as a scenario"
            )
        stored = ", ".join(axis.pattern for axis in self.axes) or "none"
        raise InputError(
            f"{self.trade_id} depends on {pattern}, but the stored parameters are: {stored}; "
            "add it to [surfaces] parameters, or run it as a scenario"
        )

    def _at(
        self, states: Floats, times: Floats, amounts: list[Floats], on_forwards: bool
    ) -> dict[str, Floats]:
        """`FIGURES` at some points. A point outside the stored range is an error."""
        self._require("state", states, self.states, 1e-12 * abs(self.states).max())
        self._require("time", times, self.times, SAME_TIME)
        shape = [len(axis.amounts) for axis in self.axes]
        priced = np.isfinite(self.price[:, 0, 0]).reshape(shape)
        origin = [axis.amounts.index(axis.neutral) for axis in self.axes]
        lines = []
        for number, axis in enumerate(self.axes):
            line = np.flatnonzero(priced[(*origin[:number], slice(None), *origin[number + 1 :])])
            nodes = np.array(axis.amounts)[line]
            self._require(f"the shift of {axis.pattern}", amounts[number], nodes, 1e-12)
            lines.append(Line(np.array(axis.amounts), line))
        block = Block(self.price, self.error, lines, self.times, self.states)
        forward, at = self._row.get("forward_value"), block.at
        if on_forwards and forward is not None and not np.isnan(forward).all():
            at = ForwardCurveValues(block, forward[:, : len(self.times)], self._default_states).at
        parts = [
            at(states[own], times[own], [each[own] for each in amounts])
            for start in range(0, len(states), _POINTS_AT_ONCE)
            for own in [slice(start, start + _POINTS_AT_ONCE)]
        ]
        figures = np.concatenate(parts, axis=1)
        if np.isnan(figures).any():
            raise InputError(
                f"{self.trade_id} could not be priced near that point; run it as a scenario"
            )
        return dict(zip(FIGURES, figures, strict=True))

    def _require(self, name: str, points: Floats, nodes: Floats, slack: float) -> None:
        if not len(nodes):
            raise InputError(f"{self.trade_id} has no surface; see its message in the run's values")
        outside = ~((points >= nodes[0] - slack) & (points <= nodes[-1] + slack))
        if outside.any():
            cut_short = name == "time" and nodes[-1] < self.end - SAME_TIME
            # A piece needs up to three times, so with that much room another limit was met.
            has_room = len(self._row["times"]) - len(self.times) >= 3
            remedy = (_NO_MORE_TIMES if has_room else _MORE_TIMES) * bool(cut_short)
            raise InputError(
                f"{name} {points[outside][0]:g} is outside the stored range of {self.trade_id}, "
                f"which is {nodes[0]:.6g} to {nodes[-1]:.6g}{' years' * (name == 'time')}{remedy}"
            )
