"""Full revaluation under many shifted markets: stresses, sweeps and history alike."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints, as_run
from pathrisk.book.book import Book
from pathrisk.market.market import Market
from pathrisk.pricing.batch import StateGrid
from pathrisk.pricing.discretisations import adaptive
from pathrisk.pricing.group import PricingGroup
from pathrisk.risk.bumps import Markets
from pathrisk.trades.statuses import Reason, Status, Statuses

_FEWEST_RUNGS = 3
"""With fewer spots than this, a solve for each costs no more than one wide solve."""


@dataclass
class ScenarioSet:
    """Shifted markets by number. Each is built once in a process, however many trades use it."""

    markets: Markets
    name: Hashable
    size: int
    values: Callable[[int], Floats]
    requoted: bool = False
    """Each is another day's quotes, so strikes by moneyness and by delta follow the spot."""

    def __getitem__(self, number: int) -> Market:
        return self.markets.get((self.name, number), lambda: self.values(number), self.requoted)

    @cached_property
    def ladders(self) -> list[list[int]]:
        """The scenarios, in groups that differ only by their spots and exchange rates."""
        if self.requoted and self.markets.today.layout.vols.floats:
            return [[number] for number in range(self.size)]
        others = ~self.markets.today.factors.of_kind("spot", "fx")
        groups: dict[bytes, list[int]] = {}
        for number in range(self.size):
            key = hashlib.sha256(self[number].values[:-1][others].tobytes()).digest()
            groups.setdefault(key, []).append(number)
        return list(groups.values())

    @cached_property
    def moved(self) -> Bools:
        """The groups of factors that any of the scenarios moves."""
        today = self.markets.today
        moved = np.zeros(len(today.factors), bool)
        for number in range(self.size):
            moved |= self[number].differs_from(today)
        return today.factors.groups_of(moved)


def note_unreached(book: Book, sets: list[ScenarioSet]) -> None:
    """Say where a scenario moves a trade's quoted vols, but its model has a vol of its own."""
    if not sets:
        return
    moved, names = np.any([each.moved for each in sets], axis=0), list(book.market.factors.groups)
    for batch in (group.batch for group in book.valued):
        unread = batch.model.unread_vols(batch, book.market)
        for vols in np.unique(unread[moved[unread]]).tolist():
            book.base.statuses.note(
                batch.rows[unread == vols],
                f"moves of {names[vols]} do not reach it, since it takes its vol from the "
                f"parameters of {batch.model.name}; {batch.model.unread_remedy}",
            )


@dataclass
class Cube:
    """Values for one unit, by trade and scenario, and the cells that have something to say."""

    values: Floats
    notes: list[tuple[int, int, Status, str, Reason]] = field(default_factory=list)

    def record(self, scenario: int, rows: Ints, values: Floats, statuses: Statuses) -> None:
        self.values[rows, scenario] = values
        for own in statuses.messages:
            self.note(scenario, int(rows[own]), statuses, own)

    def note(self, scenario: int, row: int, statuses: Statuses, own: int) -> None:
        """`own` is the trade's row among the `statuses`."""
        status, reason = Status(statuses.status[own]), Reason(statuses.reason[own])
        self.notes.append((row, scenario, status, statuses.messages[own], reason))


def revalue(book: Book, scenarios: ScenarioSet) -> Cube:
    """Each trade is priced again only in the scenarios that move a factor it depends on."""
    cube, today = Cube(np.repeat(book.base.value[:, None], scenarios.size, axis=1)), book.market
    for ladder in scenarios.ladders:
        markets = [scenarios[number] for number in ladder]
        moved = [today.factors.groups_of(market.differs_from(today)) for market in markets]
        # Most rungs move the same groups.
        distinct = {groups.tobytes(): groups for groups in moved}
        for group in book.valued:
            reached = {key: group.batch.depends_on(groups) for key, groups in distinct.items()}
            waiting = np.column_stack([reached[groups.tobytes()] for groups in moved])
            refitted = scenarios.requoted and _fits_whole_surface(group)
            if group.engine.shares_states and len(ladder) >= _FEWEST_RUNGS and not refitted:
                _read_off_one_solve(group, ladder, markets, waiting, cube)
            for rung in np.flatnonzero(waiting.any(axis=0)).tolist():
                part = group.take(np.flatnonzero(waiting[:, rung]))
                found = part.in_scenario(markets[rung])
                cube.record(ladder[rung], part.batch.rows, found.value, found.statuses)
    cube.notes.sort()
    return cube


def _fits_whole_surface(group: PricingGroup) -> bool:
    return group.batch.model.fits_whole_surface and bool((group.batch.dependencies.vols >= 0).any())


def _read_off_one_solve(
    group: PricingGroup, ladder: list[int], markets: list[Market], waiting: Bools, cube: Cube
) -> None:
    """Fill the cells that one solve at all the spots gives within tolerance, and tick them off."""
    places, asset = np.unique(group.batch.dependencies.spots[:, 0], return_inverse=True)
    spots = np.column_stack([market.values[places] for market in markets])
    order = np.argsort(spots, axis=1, kind="stable")
    usable = (spots.min(axis=1)[asset] > 0) & (waiting.sum(axis=1) >= _FEWEST_RUNGS)
    # The lowest spots have the smallest scale, and so the strictest tolerance.
    market = markets[int(np.argmin(spots.sum(axis=0)))]
    rows = group.sound(market, Statuses(len(asset)))
    if not len(rows := rows[usable[rows]]):
        return
    batch, asset = group.batch.take(rows), asset[rows]
    states = np.take_along_axis(spots, order, axis=1)[asset]
    with np.errstate(all="ignore"):
        found = group.engine.on_grid(batch, market, StateGrid.today(states), adaptive(len(rows)))
    values = found.values
    good = (found.errors <= batch.tolerance * batch.scale(market)[:, None]) & ~np.isnan(values)
    if (order != np.arange(len(ladder))).any():
        ranks = np.argsort(order, axis=1)[asset]
        values, good = np.take_along_axis(values, ranks, 1), np.take_along_axis(good, ranks, 1)
    good &= waiting[rows]
    columns = as_run(np.array(ladder))
    block = (batch.index, columns) if isinstance(columns, slice) else np.ix_(batch.rows, columns)
    cube.values[block] = np.where(good, values, cube.values[block])
    waiting[rows] &= ~good
    # Such a model keeps its fit as the spot moves, so one check serves every rung.
    if len(read := np.flatnonzero(good.any(axis=1))):
        misfits = group.take(rows[read]).misfits(market)
        for own in misfits.messages:
            for rung in np.flatnonzero(good[read[own]]).tolist():
                cube.note(ladder[rung], int(batch.rows[read[own]]), misfits, own)
