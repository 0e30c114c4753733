"""Every rate trade: flows that are held, and options on runs of flows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pathrisk.arrays import Bools, Categorical, Floats, Ints, Ragged, Spans
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.cash_flows import CashFlows
from pathrisk.pricing.dependencies import Dependencies, DependencyFinder
from pathrisk.pricing.instrument import EventTimes, Instrument, earlier_by
from pathrisk.pricing.instruments.flows import (
    FLOW_KINDS,
    OVERNIGHT_OPTIONLET,
    PRINCIPAL,
    ExerciseSchedule,
    Flows,
    ZeroBonds,
)


@dataclass(frozen=True)
class RateInstrument(Instrument):
    """Held flows, plus the options held and less the options written."""

    noun = "a rate trade"

    flow_spans: Spans
    flows: Flows
    exercise_spans: Spans
    exercises: ExerciseSchedule
    par_yield: Bools
    """Exercise is settled in cash, by the annuity at the swap rate."""
    index_months: Floats
    """The tenor of the rate that its optionlets are on."""
    last_passed: Floats
    """The latest exercise time that has gone by with no record; NaN if there is none."""

    def take(self, rows: Ints) -> Self:
        flow_spans, flows = self.flow_spans.take(rows)
        exercise_spans, exercises = self.exercise_spans.take(rows)
        return replace(
            self,
            flow_spans=flow_spans,
            flows=self.flows.take(flows),
            exercise_spans=exercise_spans,
            exercises=self.exercises.take(exercises),
            par_yield=self.par_yield[rows],
            index_months=self.index_months[rows],
            last_passed=self.last_passed[rows],
        )

    @property
    def has_option(self) -> Bools:
        return self.exercise_spans.counts > 0

    @cached_property
    def is_strip(self) -> Bools:
        """A cap, a floor or a collared leg: its options are each on one flow."""
        return self.flow_spans.sum(self.flows.is_optionlet) > 0

    @cached_property
    def options(self) -> Ragged:
        """The exercise times of each option. A trade may hold several options."""
        starts = np.flatnonzero(self.exercises.opens)
        return Ragged(Spans(np.append(starts, len(self.exercises))), self.exercises.time)

    @cached_property
    def option_holders(self) -> Ints:
        """The trade that holds each option."""
        return self.exercise_spans.owners[self.options.spans.offsets[:-1]]

    @cached_property
    def runs(self) -> tuple[Ints, Ints]:
        """The first flow that each exercise delivers, and the one after its last."""
        base = self.flow_spans.offsets[self.exercise_spans.owners]
        return base + self.exercises.first, base + self.exercises.stop

    def run_sums(self, figures: Floats) -> Floats:
        """A figure of each flow, summed over the flows that each exercise delivers."""
        first, stop = self.runs
        if not len(first):
            return np.empty(0)
        sums = np.add.reduceat(np.append(figures, 0.0), np.column_stack(self.runs).ravel())[::2]
        return np.where(first < stop, sums, 0.0)

    @cached_property
    def maturity(self) -> Floats:
        return Ragged(self.flow_spans, self.flows.pay).largest()

    @property
    def horizon(self) -> Floats:
        return np.fmax(self.maturity, Ragged(self.flow_spans, self.flows.start).largest())

    @property
    def life(self) -> Floats:
        held = Ragged(self.flow_spans, np.where(self.flows.held, self.flows.pay, 0.0)).largest()
        last = np.fmax(held, Ragged(self.exercise_spans, self.exercises.time).largest())
        return np.where(self.is_strip, self.maturity, last)

    @property
    def elasticity(self) -> Floats:
        """A zero bond's vol is the rate's times its duration, which falls over the trade's life."""
        duration = np.where(self.is_strip, 0.5, np.minimum(0.6 * self.maturity, 12))
        return np.where(self.has_option, duration, 0.0)

    @property
    def ends_in_a_payoff(self) -> Bools:
        return np.asarray((self.flow_spans.sum(self.flows.held) == 0) & ~self.is_strip)

    def market_data(self, finder: DependencyFinder) -> Dependencies:
        """A separate forecast curve and a credit spread. The model says which curve discounts."""
        names = finder.curve_names
        own = finder.trades.categorical("forecast_curve").fillna(names)
        separate = own.map(own.names) != names.map(names.names)
        forecast = np.where(separate, finder.curve(own, separate), -1)
        return replace(finder.nothing(), forecast=forecast, others=_credit_spreads(finder))

    def scale(self, batch: Batch[Self], market: Market) -> Floats:
        return np.ones(len(self))

    def aged(self, batch: Batch[Self], market: Market, years: float) -> Self:
        flows = self.flows.aged(market, batch.dependencies.forecast[self.flow_spans.owners], years)
        exercises = replace(self.exercises, time=earlier_by(self.exercises.time, years))
        if len(nightly := np.flatnonzero(self.is_strip[self.exercise_spans.owners])):
            nightly = nightly[flows.compounds[self.runs[0][nightly]]]
            exercises.time[nightly] = flows.expiry[self.runs[0][nightly]]
        return replace(self, flows=flows, exercises=exercises)

    def event_times(self, batch: Batch[Self], market: Market) -> EventTimes:
        flows, owners = self.flows, self.flow_spans.owners
        paid, floats = flows.held | self.is_strip[owners], flows.held & (flows.weight != 0)
        exercises = (self.exercise_spans.owners, self.exercises.time)
        nightly = flows.kind == OVERNIGHT_OPTIONLET
        return EventTimes(
            [
                exercises,
                (owners[paid], flows.pay[paid]),
                (owners[floats | nightly], flows.start[floats | nightly]),
                (owners[nightly], flows.end[nightly]),
            ]
        )

    def log_discount(
        self, batch: Batch[Self], market: Market, trade: Ints, times: Floats
    ) -> Floats:
        """On each trade's curve, plus its issuer's spread."""
        riskless = market.curves.log_discount(batch.dependencies.curve[trade], times)
        if not batch.dependencies.others.size:
            return riskless
        return riskless + self.log_survival(batch, market, trade, times)

    def log_survival(
        self, batch: Batch[Self], market: Market, trade: Ints, times: Floats
    ) -> Floats:
        """What the credit spread adds to the log discount factor."""
        result = np.zeros(len(times))
        for spreads in batch.dependencies.others.T:
            rows = np.flatnonzero(spreads[trade] >= 0)
            result[rows] = market.curves.log_discount(spreads[trade[rows]], times[rows])
        return result

    def zero_bonds(
        self, batch: Batch[Self], market: Market, chosen: Ints | None = None
    ) -> ZeroBonds:
        """Of all the flows, or of those `chosen`."""
        flows, owners = self.flows, self.flow_spans.owners
        if chosen is not None:
            flows, owners = flows.take(chosen), owners[chosen]
        discount = np.exp(self.log_discount(batch, market, owners, flows.pay))
        compounding = flows.compounding(market, batch.dependencies.forecast[owners], flows.end)
        at_start = flows.weight * flows.growth * compounding * discount
        return ZeroBonds(discount, at_start, (flows.amount - flows.weight) * discount)

    def strikes(self, batch: Batch[Self], market: Market) -> Floats:
        """The present value of the cash at each exercise."""
        exercises, trade = self.exercises, self.exercise_spans.owners
        if not exercises.cash.any():
            return exercises.cash
        return exercises.cash * np.exp(self.log_discount(batch, market, trade, exercises.time))

    def directions(self, batch: Batch[Self], market: Market, bonds: ZeroBonds) -> Floats:
        """How many times its run of flows each exercise delivers.

        Settled by par yield, that is the annuity at the forward swap rate S, Σ N τ / Π (1 + τ S),
        over the annuity on the curve. This is the market's formula, which takes the ratio as fixed.
        """
        trade, flows = self.exercise_spans.owners, self.flows
        if not len(dates := np.flatnonzero(self.par_yield[trade])):
            return self.exercises.direction
        annuity = self.run_sums(flows.annuity * bonds.discount)
        rate = -self.run_sums(bonds.at_start - flows.weight * bonds.discount) / annuity
        first, stop = (places[dates] for places in self.runs)
        spans = Spans.of_counts(stop - first)
        flow = first[spans.owners] + spans.positions
        fixed = flows.annuity[flow] != 0
        spans, flow = Spans.of_owners(spans.owners[fixed], len(dates)), flow[fixed]
        growth = np.ones((len(dates), spans.counts.max(initial=0)))
        growth[spans.owners, spans.positions] = 1 + flows.accrual[flow] * rate[dates][spans.owners]
        cash = spans.sum(
            flows.annuity[flow] / growth.cumprod(axis=1)[spans.owners, spans.positions]
        )
        settles = np.nan_to_num(Ragged(spans, flows.start[flow]).smallest())
        cash *= np.exp(self.log_discount(batch, market, trade[dates], settles))
        directions = self.exercises.direction.copy()
        directions[dates] *= np.where(spans.counts > 0, cash / annuity[dates], 1.0)
        return directions

    def intrinsic(self, batch: Batch[Self], market: Market) -> Floats:
        """The present value of what each exercise delivers."""
        bonds = self.zero_bonds(batch, market)
        delivered = self.directions(batch, market, bonds) * self.run_sums(bonds.present_values)
        return delivered + self.strikes(batch, market)

    def cash_flows(self, batch: Batch[Self], market: Market) -> CashFlows:
        """A cap's period that has yet to fix is listed at what its forecast would pay."""
        bonds = self.zero_bonds(batch, market)
        listed = np.flatnonzero(self.flows.held | self.flows.is_optionlet)
        flows, discount = self.flows.take(listed), bonds.discount[listed]
        amount = np.where(flows.weight == 0, flows.amount, bonds.present_values[listed] / discount)
        amount = np.where(flows.held, amount, flows.sign * np.maximum(amount, 0))
        accrual = np.where(flows.kind == PRINCIPAL, np.nan, flows.accrual)
        return CashFlows(
            trade=self.flow_spans.owners[listed],
            time=flows.pay,
            kind=Categorical(flows.kind, FLOW_KINDS),
            amount=amount,
            discount=discount,
            forecast=flows.weight != 0,
            notional=flows.notional,
            accrual=accrual,
            rate=amount * flows.sign / (accrual * np.where(flows.notional, flows.notional, np.nan)),
        )


def _credit_spreads(finder: DependencyFinder) -> Ints:
    """A column of groups, if any issuer has one. A spread that used to be quoted is missing."""
    issuers = finder.trades.choice("issuer")
    named = ~issuers.isin("")
    if not named.any():
        return np.empty((len(issuers), 0), np.int64)
    groups = finder.group("credit_spread/{}", issuers, needed=False)
    absent = np.unique(issuers.codes[named & (groups < 0)]).tolist()
    lapsed = [c for c in absent if finder.last_quoted(f"credit_spread/{issuers.names[c]}")]
    finder.require(missing := np.isin(issuers.codes, lapsed), "credit_spread/{}", issuers)
    finder.statuses.note(
        named & (groups < 0) & ~missing,
        lambda row: f"it has no credit spread, since credit_spread/{issuers[row]} is not quoted",
    )
    return groups[:, None]
