"""Rate options in Vasicek and Hull-White, as claims for the tuned sweep."""

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats, Ints, Ragged, Spans, search_within
from pathrisk.models.gaussian_rates import decay_integral
from pathrisk.pricing.batch import StateGrid
from pathrisk.pricing.dynamics.gaussian import OneFactorState
from pathrisk.solvers.gfdnm.tuned.claims import EVENT, EXERCISE, PAY, Claims, Events


class RateClaims(OneFactorState):
    """One claim for each option of each trade, in the state x of `terminal_loading`."""

    def build(self, grid: StateGrid, deviations: Floats) -> tuple[Claims, Floats, Ints]:
        """The claims, the numeraire at each probe and state, and each probe's row of the grid.

        The numeraire is negative for an option that is written.

        `deviations` are those of the short rate from its forward, by the grid's times.
        """
        spans, items = grid.times.spans.take(self.trade)
        asked, side = grid.take(self.trade).snapped(self.options)
        # Once an overnight rate has begun to compound, `running_caplets` takes over.
        starts = self.terms.flows.start.take(self.terms.runs[0], mode="clip")
        last = np.where(
            self.compounds, starts[self.terms.exercises.opens].clip(0), self.options.largest()
        )
        live = asked.values <= last[spans.owners] + SAME_TIME
        asked, side, items = asked.keep(live), side[live], items[live]
        option, times = asked.pairs
        trade, events = self.trade[option], self._exercises()
        probes = self.blank(trade, times, self.variance(option, times))
        # Of several exercise dates that ageing has brought to time 0, the last is the one kept.
        place = search_within(*self.options.pairs, option, times + SAME_TIME) - 1
        own = place >= self.options.spans.offsets[option]
        due = own & (side <= 0) & (abs(self.options.values[place] - times) <= SAME_TIME)
        probes[due] = events.take(place[due])
        loading, variance = probes["growth"][:, None], probes["variance"][:, None]
        variance = variance * (not grid.restarted)
        states = deviations[items] * np.exp(self.a[trade] * times)[:, None] + loading * variance
        log_discount = self.terms.log_discount(self.batch, self.market, trade, times)
        numeraire = np.exp(-log_discount[:, None] - loading * (states - 0.5 * loading * variance))
        numeraire *= self.terms.exercises.holder[self.terms.exercises.opens][option, None]
        later = self.options.values > 0
        exponents = self.loading(
            np.repeat(self.terms.flow_spans.owners, 2), self.terms.flows.bond_times
        )
        claims = Claims(
            self.options.keep(later).spans,
            events if later.all() else events[later],
            asked.spans,
            probes,
            states,
            self.bonds.amounts,
            exponents,
        )
        return self._restarted(claims, events) if grid.restarted else claims, numeraire, items

    def _restarted(self, claims: Claims, exercises: Events) -> Claims:
        """A claim for each probe, whose bonds have lost no value to the variance before it."""
        option, probes = claims.probe_spans.owners, claims.probes.copy()
        spans, items = claims.event_spans.take(option)
        ahead = claims.events["time"][items] > probes["time"][spans.owners] + SAME_TIME
        events, probe = claims.events[items[ahead]], spans.owners[ahead]

        starts = self.options.spans.offsets[:-1]
        first = np.minimum.reduceat(exercises["first"], starts)[option]
        bonds = Spans.of_counts(np.maximum.reduceat(exercises["stop"], starts)[option] - first)
        places, spent = first[bonds.owners] + bonds.positions, probes["variance"]
        exponents = claims.exponents[places]
        amounts = claims.amounts[places] * np.exp(0.5 * exponents**2 * spent[bonds.owners])
        for own, owner in ((events, probe), (probes, np.arange(len(probes)))):
            own["cash"] *= np.exp(0.5 * own["exponent"] ** 2 * spent[owner])
            for end in ("first", "stop"):
                own[end] += (bonds.offsets[:-1] - first)[owner] * (own["action"] == EXERCISE)
        one_each = Spans(np.arange(len(probes) + 1))
        own_events = Spans.of_owners(probe, len(probes))
        return Claims(own_events, events, one_each, probes, claims.states, amounts, exponents)

    def blank(self, trade: Ints, times: Floats, variance: Floats) -> Events:
        events = np.zeros(len(times), EVENT)
        events["time"], events["variance"], events["discount"] = times, variance, 1.0
        events["growth"] = events["exponent"] = self.loading(trade, times)
        return events

    def _exercises(self) -> Events:
        exercises, trade = self.terms.exercises, self.terms.exercise_spans.owners
        events = self.blank(trade, exercises.time, self.exercise_variance())
        events["action"] = EXERCISE
        events["direction"] = self.terms.directions(self.batch, self.market, self.bonds)
        events["first"], events["stop"] = (2 * places for places in self.terms.runs)
        events["cash"] = self.terms.strikes(self.batch, self.market)
        return events

    def payments(self, states: Floats) -> Claims:
        """One claim a trade that pays its held flows, so that the sweep values them as well."""
        owners = np.repeat(self.terms.flow_spans.owners, 2)
        due = np.maximum(self.terms.flows.bond_times, 0.0)
        size, amounts = len(self.batch), self.bonds.amounts * np.repeat(self.terms.flows.held, 2)
        times = Ragged.of_times(size, (owners, due), (np.arange(size), np.zeros(size)))
        trade, time = times.pairs
        events = self.blank(
            trade, time, self.sigma[trade] ** 2 * decay_integral(-2 * self.a[trade], time)
        )
        events["action"] = PAY
        events["cash"] = np.bincount(times.find(owners, due), amounts, len(time))
        today, later = times.spans.positions == 0, times.keep(times.spans.positions > 0)
        probes = Spans(np.arange(size + 1))
        return Claims(later.spans, events[~today], probes, events[today], states, *np.zeros((2, 1)))
