"""The definition of a rate trade: its claims, in any model that prices zero bonds."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.instruments.rates import RateInstrument
from pathrisk.pricing.problem import PricingProblem
from pathrisk.solvers.claim import Claim, Event, ExponentialSum, claim_from


class TermStructure(ABC):
    """One trade's short-rate model, seen from `time`."""

    def __init__(self, trade: Batch[RateInstrument], market: Market, time: float) -> None:
        self.trade, self.market, self.time = trade, market, time
        self.factors = 1

    def log_discount(self, times: Floats) -> Floats:
        curves = np.full(len(times), self.trade.dependencies.curve[0])
        return self.market.curves.log_discount(curves, times)

    @abstractmethod
    def bonds(self, when: float, present: Floats, maturities: Floats) -> ExponentialSum:
        """The worth at `when` of zero bonds with these present values."""

    def decided_at(self, start: float, end: float, maturities: Floats) -> float | None:
        """The time at which the ratio of two zero bonds has gained, since `start`, the variance of
        the rate that compounds from then to `end`. None leaves that to `Flows.expiry`."""
        return None

    @abstractmethod
    def problem(self) -> PricingProblem:
        """The process, with no claims yet."""


def rate_problem(model: TermStructure) -> PricingProblem:
    trade, market, time, terms = model.trade, model.market, model.time, model.trade.terms
    flows, exercises, problem = terms.flows, terms.exercises, model.problem()

    def worth(when: float, present: Floats, maturities: Floats) -> ExponentialSum:
        distinct, place = np.unique(maturities, return_inverse=True)
        merged = np.bincount(place, present, len(distinct))
        wanted = (abs(merged) > 1e-15) | (distinct == distinct[-1])
        return model.bonds(when, merged[wanted], distinct[wanted])

    # The models know the riskless curve. An issuer that has lasted until `time` is past its risk.
    lasted = np.exp(-terms.log_survival(trade, market, np.zeros(1, np.int64), np.array([time])))
    zero_bonds = terms.zero_bonds(trade, market)
    present = zero_bonds.amounts.reshape(-1, 2) * lasted
    directions = terms.directions(trade, market, zero_bonds)
    maturities = np.column_stack([flows.start_times, flows.pay])
    strikes, events = terms.strikes(trade, market) * lasted, []
    # As on the tuned solver's surfaces, rates that have fixed by `time` did so at the forecast.
    begun, by_then, expiry = flows.start < time - SAME_TIME, maturities.copy(), flows.expiry
    running = np.minimum(maturities[:, 0] + time - flows.start, flows.pay)
    by_then[begun, 0] = np.where(flows.compounds, running, flows.pay)[begun]
    nightly = flows.compounds & flows.is_optionlet & (flows.weight != 0)
    for right, when in enumerate(exercises.time.tolist()):
        run = slice(flow := exercises.first[right], exercises.stop[right])
        ends = maturities[run]
        if terms.is_strip[0] and nightly[flow]:
            start, end = max(flows.start[flow], time), flows.end[flow]
            if end > start + SAME_TIME and (exact := model.decided_at(start, end, by_then[flow])):
                when, ends, expiry[flow] = exact, by_then[run], exact
        amounts = np.append(directions[right] * present[run], strikes[right])
        events.append(Event(when, exercise=worth(when, amounts, np.append(ends, when))))
    spans, holders = terms.options.spans, exercises.holder[exercises.opens].tolist()
    claims = [(holder, Claim(events[spans[option]])) for option, holder in enumerate(holders)]

    fixed = ~flows.held & flows.is_optionlet & (expiry < time - SAME_TIME)
    payoffs = flows.sign[fixed] * np.maximum(present[fixed].sum(axis=1), 0)
    present[fixed] = payoffs[:, None] * [0, 1]
    held = (flows.held | fixed) & (flows.pay >= time - SAME_TIME)
    present, maturities = present[held].ravel(), by_then[held].ravel()
    if not len(exercises) and trade.named_solver and held.any():
        dates = np.unique(maturities).tolist()
        due = [
            worth(date, present[maturities == date], maturities[maturities == date])
            for date in dates
        ]
        claims = [(1.0, Claim([Event(d, cash=bond) for d, bond in zip(dates, due, strict=True)]))]
    elif held.any():
        bonds, factors = worth(time, present, maturities), model.factors
        problem = replace(problem, held=lambda x: bonds(np.eye(factors)[:, :1] * x))
    later = [(weight, claim_from(claim, time)) for weight, claim in claims]
    return replace(problem, claims=[(weight, claim) for weight, claim in later if claim.events])
