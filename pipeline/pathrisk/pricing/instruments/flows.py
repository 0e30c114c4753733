"""Fixed and floating flows, the rights to runs of them, and the zero bonds that they amount to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Columns, Floats, Ints
from pathrisk.market.market import Market
from pathrisk.pricing.instrument import earlier_by

FLOW_KINDS = ("fixed", "floating", "overnight", "principal", "optionlet", "overnight_optionlet")
OVERNIGHT, PRINCIPAL, OPTIONLET, OVERNIGHT_OPTIONLET = range(2, len(FLOW_KINDS))


@dataclass(frozen=True)
class Flows(Columns):
    """Each pays amount + weight (growth Pf(start) / Pf(end) - 1), with Pf the forecast curve.

    A fixed flow has no weight. `growth` is what an overnight rate has compounded to so far.
    An optionlet that is not yet `held` pays `sign` times the positive part of that.
    """

    entry: Floats
    """The last time at which exercise still delivers this flow."""
    fixing: Floats
    start: Floats
    end: Floats
    pay: Floats
    notional: Floats
    """As a share of the trade's quantity. `amount`, `weight` and `annuity` already include it."""
    amount: Floats
    weight: Floats
    growth: Floats
    accrual: Floats
    sign: Floats
    """1 on a leg that is received, -1 on one that is paid."""
    annuity: Floats
    """The notional times the accrual, signed, where the trade's `rate` multiplies it."""
    held: Bools
    """Owned outright, whatever is exercised."""
    kind: Ints
    """A place in `FLOW_KINDS`."""

    @cached_property
    def start_times(self) -> Floats:
        """When the first of each flow's two zero bonds matures."""
        return np.where(self.weight == 0, self.pay, self.start + (self.pay - self.end))

    @cached_property
    def floating(self) -> Ints:
        """The flows whose rate is still to be forecast."""
        return np.flatnonzero(self.weight != 0)

    @cached_property
    def is_optionlet(self) -> Bools:
        return self.kind >= OPTIONLET

    @cached_property
    def compounds(self) -> Bools:
        return np.asarray((self.kind == OVERNIGHT) | (self.kind == OVERNIGHT_OPTIONLET))

    @property
    def expiry(self) -> Floats:
        """When an option on each rate is as good as decided.

        With no mean reversion, a compounded rate has the variance of one that fixes a third of the
        way through what is left of its period. Quoted vols are read so; a given σ corrects it.
        """
        start = np.maximum(self.start, 0)
        nightly = np.where(self.weight == 0, 0.0, start + (self.end - start) / 3)
        return np.where(self.compounds, nightly, np.maximum(self.fixing, 0))

    @property
    def bond_times(self) -> Floats:
        """The maturities that go with `ZeroBonds.amounts`."""
        return np.column_stack([self.start_times, self.pay]).ravel()

    @property
    def read_between(self) -> tuple[Floats, Floats]:
        """The first and last times at which each flow reads a curve."""
        start, end = (np.where(self.weight == 0, self.pay, t) for t in (self.start, self.end))
        return np.minimum(start, self.pay), np.maximum(end, self.pay)

    def compounding(self, market: Market, forecast: Ints, until: Floats) -> Floats:
        """What 1 grows to on each flow's forecast curve, from a floating flow's start."""
        result, rows = np.ones(len(until)), self.floating
        curves = forecast[rows]
        start, end = (market.curves.log_discount(curves, t[rows]) for t in (self.start, until))
        result[rows] = np.exp(start - end)
        return result

    def aged(self, market: Market, forecast: Ints, years: float) -> Self:
        """Rates that fix on the way do so at this market's forecast."""
        passed = (self.weight != 0) & (self.fixing < years - SAME_TIME)
        reached = np.where(self.compounds, np.clip(years, self.start, self.end), self.end)
        start = np.where(passed, reached, self.start)
        growth = self.growth * self.compounding(market, forecast, start)
        fixed = passed & (start >= self.end)
        return replace(
            self,
            fixing=self.fixing - years,
            start=start - years,
            end=self.end - years,
            pay=earlier_by(self.pay, years),
            amount=self.amount + fixed * self.weight * (growth - 1),
            weight=np.where(fixed, 0.0, self.weight),
            growth=growth,
        )


@dataclass(frozen=True)
class ExerciseSchedule(Columns):
    """At `time`, one may take `cash` and `direction` times a run of the trade's flows."""

    time: Floats
    first: Ints
    stop: Ints
    cash: Floats
    direction: Floats
    holder: Floats
    """1 if the trade holds this right, and -1 if it has written it."""
    opens: Bools
    """Starts another option. The dates of one option exclude each other."""


@dataclass(frozen=True)
class ZeroBonds:
    """Each flow as two zero bonds: a floating one is long at its start and short at its payment.

    The spread between the forecast and the discount curve is taken as deterministic.
    """

    discount: Floats
    at_start: Floats
    at_pay: Floats
    """Present values."""

    @property
    def present_values(self) -> Floats:
        return self.at_start + self.at_pay

    @property
    def amounts(self) -> Floats:
        """Both bonds of every flow, in one row."""
        return np.column_stack([self.at_start, self.at_pay]).ravel()
