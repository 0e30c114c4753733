"""Say which of a trade's Greeks are too noisy to rely on."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.book.book import Book
from pathrisk.pricing.budgets import with_fewer_paths
from pathrisk.pricing.group import PricingGroup
from pathrisk.risk.bumps import Markets, bump_size
from pathrisk.solvers.budget import REPLICAS, Thrift

_TRUSTED = 0.05
"""The share of a Greek that its error may reach."""
_NEGLIGIBLE = 1e-6
"""Of a trade's scale: a Greek whose error moves the value by less is not worth a remark."""
_WIDTH = 4.0
"""Deviations in a bound. Three replicas alone would need 5.8 for 99%, but Sobol points gain more
from their extra paths than the square root that is assumed."""
_UNMEASURED = "its theta, vega and rho may be noisy, and measuring that needs a larger work_budget"


def note_unreliable(
    book: Book, markets: Markets, found: Mapping[str, Floats], shifts: Mapping[str, Floats]
) -> None:
    """`shifts` holds the units of each factor for the Greeks that come from bumps."""
    base, doubts = book.base, dict[int, list[str]]()

    def judge(row: int, name: str, bound: float, floor: float) -> None:
        if bound > max(_TRUSTED * abs(found[name][row]), floor):
            doubts.setdefault(row, []).append(f"{name} (±{bound * abs(book.quantity[row]):.2g})")

    for group in book.valued:
        batch, noisy = group.batch, group.engine.noisy(group.batch)
        in_theta = ~noisy & group.engine.noisy_theta(batch, book.market)
        if not (base.slope_errors or noisy.any() or in_theta.any()):
            continue
        floors = _NEGLIGIBLE * batch.scale(book.market)
        # A day's move of the state: a percent of a spot, or ten basis points of a rate.
        moves = np.where(batch.dependencies.spots[:, 0] >= 0, 0.01 * batch.spot(book.market), 1e-3)
        for place in np.flatnonzero(np.isin(batch.rows, list(base.slope_errors))).tolist():
            row = int(batch.rows[place])
            judge(row, "delta", base.slope_errors[row][0], floors[place] / moves[place])
            judge(row, "gamma", base.slope_errors[row][1], 2 * floors[place] / moves[place] ** 2)
        thrift = base.discretisation["thrift"][batch.rows]
        spared = (noisy & (thrift == Thrift.NO_REPLICAS)) | (in_theta & (thrift > 0))
        base.statuses.note(batch.rows[spared], _UNMEASURED)
        for chosen, bumps in ((noisy & ~spared, shifts), (in_theta & ~spared, {})):
            if not len(rows := np.flatnonzero(chosen)):
                continue
            part = group.take(rows)
            for name, bounds in _bounds(part, book, markets, found, bumps).items():
                for row, bound, floor in zip(
                    part.batch.rows.tolist(), bounds, floors[rows], strict=True
                ):
                    judge(row, name, bound, floor)
    base.statuses.note(
        np.array(list(doubts), np.int64),
        lambda row: f"numerical noise makes its {' and '.join(doubts[row])} unreliable",
    )


def _bounds(
    group: PricingGroup,
    book: Book,
    markets: Markets,
    found: Mapping[str, Floats],
    shifts: Mapping[str, Floats],
) -> dict[str, Floats]:
    """From the same differences on other, fewer paths."""
    market, batch, engine = book.market, group.batch, group.engine
    used = book.base.discretisation.take(batch.rows)
    given = {"theta": used, **dict.fromkeys(shifts, engine.for_bumps(used))}
    squares = {name: np.zeros(len(batch)) for name in given}
    for number in range(1, REPLICAS + 1):
        settings = batch.settings.model_copy(update={"seed": batch.settings.seed + number * 2**32})
        other = PricingGroup(engine, replace(batch, settings=settings))
        for name, full in given.items():
            few = with_fewer_paths(full)
            if name == "theta":
                later = other.next_day(market).value(market.next_day, few).value
                again = later - other.value(market, few).value
            else:
                size = bump_size(group, name == "vega")
                up, down = (
                    other.value(markets.bumped(name, shifts[name], s), few).value
                    for s in (size, -size)
                )
                again = (up - down) / (2 * size)
            # The gap has the variance of both, and this share of it is the Greek's own.
            share = few["paths"] / np.maximum(few["paths"] + full["paths"], 1)
            squares[name] += share * (again - found[name][batch.rows]) ** 2
    return {name: _WIDTH * np.sqrt(total / REPLICAS) for name, total in squares.items()}
