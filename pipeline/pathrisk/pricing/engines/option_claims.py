"""Options on one Black-Scholes asset, as claims for the tuned sweep."""

from functools import cached_property

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats, Ragged
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.instruments.option import Replication, SingleAssetOption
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


class OptionClaims:
    """Builds one claim for each leg, from a batch and a grid that have one row for each leg."""

    def __init__(
        self, batch: Batch[SingleAssetOption], legs: Replication, market: Market, least_vol: Floats
    ) -> None:
        self.batch, self.legs, self.market, self.least_vol = batch, legs, market, least_vol
        self.terms = batch.terms
        self.ex_dates, self.dividends = market.dividends(
            batch.dependencies.dividends[:, 0], self.terms.expiry
        )

    def build(self, grid: StateGrid) -> Claims:
        times = self._event_times()
        asked, side = grid.snapped(times)
        american = self.terms.american[asked.spans.owners]
        if (american & (asked.values > 0)).any():
            times = Ragged.of_times(len(times), times.pairs, asked.keep(american).pairs)
        times = times.keep(times.values > SAME_TIME)
        probes = self._events(asked, side)
        # Today's exercise is applied after extrapolation, which a kink would spoil.
        probes["action"][american & (asked.values == 0)] = NOTHING
        states = np.log(grid.states)[asked.spans.owners] - probes["centre"][:, None]
        events = self._events(times, None)
        return Claims(times.spans, events, asked.spans, probes, states, np.zeros(1), np.zeros(1))

    def _event_times(self) -> Ragged:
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
            jumps = jump_times(self.batch, self.market)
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

    def _events(self, times: Ragged, side: Floats | None) -> Events:
        """The events at some times; or, with `side`, probes just before, at or just after them."""
        terms, dependencies, market, legs = (
            self.terms,
            self.batch.dependencies,
            self.market,
            self.legs,
        )
        leg, time = times.pairs
        events = self._common.repeat(times.spans.counts)
        variance = market.vols.path_variance(
            dependencies.vols[:, 0].copy(), terms.strike, terms.expiry, times
        )
        variance = np.maximum(variance, (self.least_vol**2)[leg] * time)
        log_discount = market.curves.log_discount(dependencies.curve[leg], time)
        drift = self.batch.log_carry(market, leg, time)[:, 0] - log_discount - 0.5 * variance
        events["time"], events["variance"] = time, variance
        events["centre"] = np.log(self.batch.spot(market))[leg] + drift
        events["discount"] = np.exp(log_discount)
        due = np.ones(len(time), bool) if side is None else side <= 0
        american = terms.american[leg]
        exercisable = american | (due & (terms.exercise_times.find(leg, time) >= 0))
        events["action"] = np.where(exercisable, np.where(terms.early, EXERCISE, PAY)[leg], NOTHING)
        if len(self.dividends):
            place = self.ex_dates.find(leg, time)
            drops = (place >= 0) & (True if side is None else side < 0)
            events["dividend"] = np.where(drops, self.dividends[place], 0.0)
            events["cum_dividend"] = drops & american & (terms.sign[leg] > 0)
        if legs.knocks_out.any():
            self._add_barriers(events, times, due, hit=side is None)
        return events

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
