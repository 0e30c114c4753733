"""Options on one Black-Scholes asset, as claims for the tuned sweep."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats, Ints, Ragged
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.instruments.option import SingleAssetOption
from pathrisk.solvers.gfdnm.tuned.claims import EVENT, EXERCISE, NOTHING, PAY, Claims, Events


def jump_times(batch: Batch[SingleAssetOption], market: Market) -> Ragged:
    """The times before expiry at which the forward rate, the yield or the forward vol jumps."""
    curves = market.layout.curves.interior_knots(batch.dependencies.curve)
    vols = market.layout.vols.interior_knots(batch.dependencies.vols[:, 0])
    yields = batch.carry_knots(market)
    if not len(vols.values) and not len(yields.values) and not len(curves.values):
        return curves
    times = Ragged.of_times(len(batch), curves.pairs, vols.pairs, yields.pairs)
    return times.keep(times.values < batch.terms.expiry[times.spans.owners] - SAME_TIME)


class _Schedule(NamedTuple):
    """Events, with all that does not depend on the market's values filled in."""

    times: Ragged
    events: Events
    drops: Ints
    """The events at which the spot drops,"""
    ex_dates: Ints
    """and their places among the ex-dates."""


class OptionClaims:
    """Builds one claim for each leg of a batch, in any market with one `timetable`.

    Claims for today's values share their events, so each is good only until the next is built.
    """

    def __init__(self, batch: Batch[SingleAssetOption], market: Market) -> None:
        self.legs = batch.terms.replication
        # A copy, since the batch keeps this object, and a cycle would keep both alive.
        self.batch = replace(batch.take(self.legs.trade))
        self.terms = self.batch.terms
        self.ex_dates = self._dividends(market)[0]
        self.times = self._event_times(market)

    def build(self, market: Market, grid: StateGrid, least_vol: Floats) -> Claims:
        """The grid has a row for each leg."""
        asked = grid.times
        is_today = (asked.spans.counts == 1).all() and not asked.values.any()
        schedules = self._for_today if is_today else self._schedules(grid)
        dividends = self._dividends(market)[1]
        for schedule in schedules:
            self._fill(schedule, market, least_vol)
            schedule.events["dividend"][schedule.drops] = dividends[schedule.ex_dates]
        (times, events, *_), (asked, probes, *_) = schedules
        states = np.log(grid.states)[asked.spans.owners] - probes["centre"][:, None]
        return Claims(times.spans, events, asked.spans, probes, states, np.zeros(1), np.zeros(1))

    def _dividends(self, market: Market) -> tuple[Ragged, Floats]:
        return market.dividends(self.batch.dependencies.dividends[:, 0], self.terms.expiry)

    @cached_property
    def _for_today(self) -> tuple[_Schedule, _Schedule]:
        return self._schedules(StateGrid.today(np.empty((len(self.terms), 0))))

    def _schedules(self, grid: StateGrid) -> tuple[_Schedule, _Schedule]:
        """Those of the events and of the probes."""
        times = self.times
        asked, side = grid.snapped(times)
        american = self.terms.american[asked.spans.owners]
        if (american & (asked.values > 0)).any():
            times = Ragged.of_times(len(times), times.pairs, asked.keep(american).pairs)
        probes = self._schedule(asked, side)
        # Today's exercise is applied after extrapolation, which a kink would spoil.
        probes.events["action"][american & (asked.values == 0)] = NOTHING
        return self._schedule(times.keep(times.values > SAME_TIME), None), probes

    def _event_times(self, market: Market) -> Ragged:
        terms, barriers = self.terms, self.terms.barriers
        monitored = self.legs.knocks_out & ~np.isnan(barriers.start)
        watched = barriers.times.keep(self.legs.knocks_out[barriers.times.spans.owners])
        parts = [
            self.ex_dates.pairs,
            watched.pairs,
            (np.flatnonzero(monitored), barriers.start[monitored]),
        ]
        continuous = monitored | terms.american
        if continuous.any():
            jumps = jump_times(self.batch, market)
            parts.append(jumps.keep(continuous[jumps.spans.owners]).pairs)
        # Ageing can bring several exercise dates to time 0, where they are dropped anyway.
        if not any(len(part[1]) for part in parts):
            return terms.exercise_times
        return Ragged.of_times(len(terms), terms.exercise_times.pairs, *parts)

    @cached_property
    def _common(self) -> Events:
        """What all the events of each leg share."""
        terms, rebate = self.terms, self.legs.pays_rebate
        events, (cash, asset) = np.zeros(len(terms), EVENT), terms.amounts
        events["cash"], events["asset"] = np.where(rebate, 1.0, cash), np.where(rebate, 0.0, asset)
        events["side"] = np.where(rebate, 0.0, terms.sign)
        events["trigger"], events["growth"] = terms.strike, 1.0
        return events

    def _fill(self, schedule: _Schedule, market: Market, least_vol: Floats) -> None:
        terms, dependencies, events = self.terms, self.batch.dependencies, schedule.events
        leg, time = schedule.times.pairs
        variance = market.vols.path_variance(
            dependencies.vols[:, 0].copy(), terms.strike, terms.expiry, schedule.times
        )
        variance = np.maximum(variance, (least_vol**2)[leg] * time)
        log_discount = market.curves.log_discount(dependencies.curve[leg], time)
        drift = self.batch.log_carry(market, leg, time)[:, 0] - log_discount - 0.5 * variance
        events["variance"] = variance
        events["centre"] = np.log(self.batch.spot(market))[leg] + drift
        events["discount"] = np.exp(log_discount)

    def _schedule(self, times: Ragged, side: Floats | None) -> _Schedule:
        """The events at some times; or, with `side`, probes just before, at or just after them."""
        terms, (leg, time) = self.terms, times.pairs
        events = self._common.repeat(times.spans.counts)
        events["time"] = time
        due = np.ones(len(time), bool) if side is None else side <= 0
        american = terms.american[leg]
        exercisable = american | (due & (terms.exercise_times.find(leg, time) >= 0))
        events["action"] = np.where(exercisable, np.where(terms.early, EXERCISE, PAY)[leg], NOTHING)
        drops = places = np.empty(0, np.int64)
        if len(self.ex_dates.values):
            places = self.ex_dates.find(leg, time)
            drops = np.flatnonzero((places >= 0) & (True if side is None else side < 0))
            events["cum_dividend"][drops] = american[drops] & (terms.sign[leg[drops]] > 0)
        if self.legs.knocks_out.any():
            self._add_barriers(events, times, due, hit=side is None)
        return _Schedule(times, events, drops, places[drops])

    def _add_barriers(self, events: Events, times: Ragged, due: Bools, hit: bool) -> None:
        terms, barriers = self.terms, self.terms.barriers
        leg, time = times.pairs
        live, start = self.legs.knocks_out[leg], barriers.start[leg]
        listed = due & (barriers.times.find(leg, time) >= 0)
        events["checked"] = live & ((time >= start - SAME_TIME) | listed)
        events["continuously_monitored"] = live & (time > start + SAME_TIME)
        events["barrier"], events["up"] = np.where(live, barriers.level[leg], 0.0), barriers.up[leg]
        rebate = np.where(barriers.knock_in, 0.0, barriers.rebate)
        if hit:
            # An American holder exercises an instant before the hit, if that pays more.
            intrinsic = terms.sign * (barriers.level - terms.strike)
            rebate = np.where(terms.american, np.fmax(rebate, intrinsic), rebate)
        events["rebate"] = rebate[leg]
