"""Values by parameter, time and state, for whole positions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathrisk.arrays import Floats
from pathrisk.book.book import Book
from pathrisk.errors import InputError
from pathrisk.market.factors import IMPLIED_CURVE_MODELS
from pathrisk.market.market import Market
from pathrisk.market.shifts import Move, matching, parse_move, shifted
from pathrisk.pricing.batch import StateGrid
from pathrisk.pricing.budgets import SURFACE_RAN_OUT
from pathrisk.pricing.discretisations import adaptive
from pathrisk.pricing.dynamics.registry import roles
from pathrisk.pricing.engine import GridValues
from pathrisk.pricing.group import PricingGroup
from pathrisk.risk.bumps import Markets
from pathrisk.risk.layout import Group, Variable
from pathrisk.risk.surface_grid import surface_grid
from pathrisk.settings import Shift, Surfaces
from pathrisk.trades.statuses import Statuses

_QUERY_TOLERANCE, _TOLERANCE = 1e-4, 3e-5
"""Of a trade's scale. Most of what a query is allowed goes to interpolation."""
_COARSE_SLACK = 10


def dimension_name(pattern: str) -> str:
    """A pattern as a name that Zarr and xarray accept."""
    return re.sub(r"[^\w.-]", "_", pattern.replace("*", "all"))


@dataclass(frozen=True)
class _Axis:
    pattern: str
    operation: str
    shifts: list[Shift]
    amounts: list[float]
    zero: int
    """The place of the shift that changes nothing."""

    @classmethod
    def of(cls, pattern: str, written: list[Shift], market: Market) -> "_Axis":
        follows_state = roles(market).is_state | market.factors.of_kind("forward")
        if (matching(market.factors, pattern) & follows_state).any():
            raise InputError(
                f"[surfaces] parameters: {pattern} reaches a spot, a forward, an r0 or an FX "
                "rate; leave it out, since those move with the state axis already"
            )
        moves = {parse_move(shift): shift for shift in written}
        operations = {move.operation for move in moves if not move.is_nothing} or {"add"}
        if len(operations) > 1 or "set" in operations:
            raise InputError(
                f"[surfaces] parameters: the shifts of {pattern} must all add, or all multiply"
            )
        nothing = Move(operations.pop(), 0.0)
        neutral = 1.0 if nothing.operation == "multiply" else 0.0
        shifts = {move.amount: shift for move, shift in moves.items() if not move.is_nothing}
        amounts = sorted([*shifts, neutral])
        listed = [shifts.get(amount, 0.0) for amount in amounts]
        return cls(pattern, nothing.operation, listed, amounts, amounts.index(neutral))


class SurfacePlan:
    """The parameter axis is every combination of the shifts, with the last pattern the fastest."""

    def __init__(self, settings: Surfaces, markets: Markets) -> None:
        self.settings, self.markets, today = settings, markets, markets.today
        self.axes = [_Axis.of(*axis, today) for axis in settings.parameters.items()]
        self.points = list(product(*(range(len(axis.shifts)) for axis in self.axes)))
        self.reach = [
            today.factors.groups_of(matching(today.factors, a.pattern)) for a in self.axes
        ]
        self.origin = self.points.index(tuple(axis.zero for axis in self.axes))
        for point in self.points:
            self.market(point)

    def shifts(self, point: tuple[int, ...]) -> dict[str, Shift]:
        pairs = zip(self.axes, point, strict=True)
        return {axis.pattern: axis.shifts[place] for axis, place in pairs if place != axis.zero}

    def market(self, point: tuple[int, ...]) -> Market:
        today = self.markets.today
        return self.markets.get(
            ("surface", point), lambda: shifted(today.factors, today.values, self.shifts(point))
        )

    def layout(self) -> Group:
        labels = [
            ", ".join(f"{pattern}={shift}" for pattern, shift in self.shifts(point).items())
            for point in self.points
        ]
        coords = {"parameter": ("parameter", np.array([n or "base" for n in labels], object))}
        for number, axis in enumerate(self.axes):
            amounts = np.array([axis.amounts[point[number]] for point in self.points])
            coords[f"shift_{dimension_name(axis.pattern)}"] = ("parameter", amounts)
        money, state = "the trade's currency", "spot, short rate or parallel shift"
        variables = {
            "price": Variable("float32", ("parameter", "time", "state"), {"units": money}),
            "error": Variable("float32", ("time",), {"units": money}),
            "boundary": Variable("float64", ("time",), {"units": state}),
            "times": Variable("float64", ("time",), {"units": "year"}, coordinate=True),
            "states": Variable("float64", ("state",), {"units": state}, coordinate=True),
            "default_state": Variable("float64", ("time",), {"units": state}),
            "end": Variable("float64", (), {"units": "year"}),
            "depends_on": Variable("str"),
            "forward_value": Variable("float32", ("parameter", "time"), {"units": money}),
            "tolerance": Variable("float64", (), {"units": money}),
            "misfits": Variable("str"),
        }
        sizes = {
            "parameter": len(labels),
            "time": self.settings.times,
            "state": self.settings.states,
        }
        axes = [
            {"pattern": axis.pattern, "operation": axis.operation, "amounts": axis.amounts}
            for axis in self.axes
        ]
        return Group(variables, sizes, coords, {"axes": axes})

    def compute(self, book: Book, out: dict[str, NDArray[Any]]) -> None:
        """Fill the group's arrays, which start as NaN."""
        out["end"][book.worthless] = -np.inf
        for group in book.valued:
            rows, allowed = group.batch.rows, max(group.batch.tolerance, _QUERY_TOLERANCE)
            out["tolerance"][rows] = (
                allowed * group.batch.scale(book.market) * abs(book.quantity[rows])
            )
            slack = _COARSE_SLACK * group.batch.tolerance if group.engine.coarse else 0
            loose = replace(group.batch, tolerance=max(group.batch.tolerance, _TOLERANCE, slack))
            with np.errstate(all="ignore"):
                self._fill(PricingGroup(group.engine, loose), book, out)

    def _fill(self, group: PricingGroup, book: Book, out: dict[str, NDArray[Any]]) -> None:
        today, rows = book.market, group.batch.rows
        grid = replace(surface_grid(group, today, self.settings), origin=today)
        base = group.engine.on_grid(group.batch, today, grid, adaptive(len(rows)))
        owner, place, width = (
            grid.times.spans.owners,
            grid.times.spans.positions,
            grid.states.shape[1],
        )
        quantity = book.quantity[rows][owner]
        out["times"][rows[owner], place] = grid.times.values
        out["states"][rows, :width] = grid.states
        unshocked = group.batch.model.unshocked_states(group.batch, today, grid)
        out["default_state"][rows[owner], place] = unshocked
        out["error"][rows[owner], place] = base.errors.max(axis=1) * abs(quantity)
        out["end"][rows] = group.batch.terms.life
        out["depends_on"][rows] = _dependencies(group, today)
        if len(base.boundary):
            low, high = grid.states[owner, 0], grid.states[owner, -1]
            inside = (base.boundary >= low) & (base.boundary <= high)
            out["boundary"][rows[owner], place] = np.where(inside, base.boundary, np.nan)

        misfits: dict[int, list[str]] = {}
        for number, found in self._at_each_point(group, grid, base):
            out["price"][rows[owner], number, place, :width] = found * quantity[:, None]
            for row, text in self._misfits(group, number, grid, found).items():
                misfits.setdefault(row, [""] * len(self.points))[number] = " ".join(text.split())
        for row, lines in misfits.items():
            out["misfits"][row] = "\n".join(lines)
        if group.batch.model.strays_from_forwards:
            rolled = replace(grid, states=np.zeros((len(rows), 1)), restarted=True)
            fresh = group.engine.on_grid(group.batch, today, rolled, adaptive(len(rows)))
            out["error"][rows[owner], place] += fresh.errors[:, 0] * abs(quantity)
            for number, found in self._at_each_point(group, rolled, fresh):
                out["forward_value"][rows[owner], number, place] = found[:, 0] * quantity

        book.base.statuses.note(rows[sorted(base.ran_out)], SURFACE_RAN_OUT)
        holes = grid.times.spans.sum(np.isnan(base.values.sum(axis=1))) > 0
        reasons = {int(rows[row]): f": {message}" for row, message in base.messages.items()}
        book.base.statuses.note(
            rows[holes], lambda row: f"its surface has gaps{reasons.get(row, '')}"
        )

    def _misfits(
        self, group: PricingGroup, number: int, grid: StateGrid, values: Floats
    ) -> dict[int, str]:
        """By row of the book, how the model misses the market at a point of the parameter axis."""
        market, today = self.market(self.points[number]), self.markets.today
        priced = grid.times.spans.sum(np.isfinite(values).sum(axis=1)) > 0
        reached = group.batch.depends_on(today.factors.groups_of(market.differs_from(today)))
        if not len(rows := np.flatnonzero(priced & reached)):
            return {}
        messages = group.take(rows).misfits(market).messages
        return {int(group.batch.rows[rows[own]]): text for own, text in messages.items()}

    def _at_each_point(
        self, group: PricingGroup, grid: StateGrid, base: GridValues
    ) -> Iterator[tuple[int, Floats]]:
        """A grid's values at each point of the parameter axis, given those at its origin."""
        size, owner = len(group.batch), grid.times.spans.owners
        reached = np.array([group.batch.depends_on(groups) for groups in self.reach], bool)
        values: dict[tuple[int, ...], Floats] = {}
        for number in sorted(
            range(len(self.points)), key=lambda n: len(self.shifts(self.points[n]))
        ):
            point = self.points[number]
            found = (
                base.values.copy() if number == self.origin else np.full(base.values.shape, np.nan)
            )
            waiting = np.full(size, number != self.origin)
            # A trade that one of the shifts cannot reach has the values of the point without it.
            for k, axis in enumerate(self.axes):
                if point[k] != axis.zero and not reached[k].all():
                    same = ~reached[k][owner]
                    found[same] = values[(*point[:k], axis.zero, *point[k + 1 :])][same]
                    waiting &= reached[k]
            market = self.market(point)
            solved = np.intersect1d(np.flatnonzero(waiting), group.sound(market, Statuses(size)))
            if len(solved):
                batch, discretisation = group.batch.take(solved), base.discretisation[solved]
                part = group.engine.on_grid(batch, market, grid.take(solved), discretisation)
                found[grid.times.spans.take(solved)[1]] = part.values
            values[point] = found
            yield number, found


def _dependencies(group: PricingGroup, market: Market) -> list[str]:
    """Each trade's groups, one a line. The first line says what its state is."""
    names, batch = [*market.factors.groups, ""], group.batch
    implying = tuple(f"/{model}" for model in IMPLIED_CURVE_MODELS)
    states, lines = batch.model.state_names(batch, market), []
    for groups, state in zip(batch.factor_groups.tolist(), states, strict=True):
        own = [names[number] for number in groups]
        own += [f"curve/{name.split('/')[1]}" for name in own if name.endswith(implying)]
        lines.append("\n".join([state, *sorted(set(own) - {""})]))
    return lines
