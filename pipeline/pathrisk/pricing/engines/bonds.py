"""Held flows in closed form, on a curve alone or with a Gaussian short rate."""

import math
from typing import Any, NamedTuple

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats, Ints, Spans
from pathrisk.compiling import kernel
from pathrisk.market.market import Market
from pathrisk.models.gaussian_rates import decay_integral
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.discretisations import Discretisations
from pathrisk.pricing.dynamics.gaussian import OneFactorGaussianModel
from pathrisk.pricing.dynamics.rates import RateModel
from pathrisk.pricing.engine import BatchValuation, Engine, GridValues
from pathrisk.pricing.instruments.flows import ZeroBonds
from pathrisk.pricing.instruments.rates import RateInstrument
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.solvers.simd import WIDTH, exp, load, store

_ROUNDING = 1e-14


def _model(batch: Batch[RateInstrument]) -> RateModel:
    assert isinstance(batch.model, RateModel)
    return batch.model


def held_value(batch: Batch[RateInstrument], market: Market, bonds: ZeroBonds) -> BatchValuation:
    flows, spans = batch.terms.flows, batch.terms.flow_spans
    value, size, delta, gamma = np.zeros((4, len(batch)))
    if flows.held.any():
        reversion = _model(batch).reversion_and_vol(batch, market)[0]
        for amounts, times in ((bonds.at_start, flows.start_times), (bonds.at_pay, flows.pay)):
            held, own = amounts * flows.held, spans
            # A fixed flow has no bond at its start, and a cap holds few of its flows.
            if 2 * np.count_nonzero(counted := held != 0) < len(held):
                rows = np.flatnonzero(counted)
                held, times = held[rows], times[rows]
                own = Spans.of_owners(spans.owners[rows], len(batch))
            loading = decay_integral(reversion[own.owners], times) if reversion.any() else times
            value, size = value + own.sum(held), size + own.sum(abs(held))
            delta, gamma = delta - own.sum(held * loading), gamma + own.sum(held * loading**2)
    return BatchValuation.exact(value, _ROUNDING * size, delta, gamma)


def held_on_grid(
    batch: Batch[RateInstrument],
    market: Market,
    grid: StateGrid,
    bonds: ZeroBonds,
    rate_variance: Floats,
) -> Floats:
    """The held flows at later times. Rates that fix on the way do so at today's forecast."""
    flows, (owners, times) = batch.terms.flows, grid.times.pairs
    deviations = _model(batch).deviations(batch, market, grid)
    width = deviations.shape[1]
    padded = np.pad(deviations, ((0, 0), (0, -width % WIDTH)))
    # An optionlet is held from the time that it fixes, at its forecast payoff.
    fixes = ~flows.held & flows.is_optionlet
    at_start = np.where(fixes, 0.0, bonds.at_start)
    at_pay = np.where(fixes, flows.sign * np.maximum(bonds.present_values, 0), bonds.at_pay)
    known_at = np.where(flows.compounds, flows.end, flows.fixing)
    held_from = np.where(flows.held, -1.0, np.where(fixes, known_at, np.inf))
    out = np.zeros(padded.shape)
    with in_solver():
        held = _HeldBonds(
            held_from,
            flows.compounds,
            flows.start,
            flows.start_times,
            at_start,
            flows.pay,
            at_pay,
        )
        reversion = _model(batch).reversion_and_vol(batch, market)[0].copy()
        points = _Points(owners, times, rate_variance, padded)
        _sum_bonds(batch.terms.flow_spans.offsets, held, reversion, points, out)
    log_discount = batch.terms.log_discount(batch, market, owners, times)
    return out[:, :width] * np.exp(-log_discount)[:, None]


class _HeldBonds(NamedTuple):
    """By flow."""

    held_from: Floats
    overnight: Bools
    start: Floats
    start_time: Floats
    at_start: Floats
    pay: Floats
    at_pay: Floats


class _Points(NamedTuple):
    """By time of the grid."""

    owners: Ints
    times: Floats
    rate_variance: Floats
    deviations: Floats


@kernel
def _sum_bonds(
    offsets: Ints, held: _HeldBonds, reversion: Floats, points: _Points, out: Floats
) -> None:
    """Σ present value x exp(-B y - B² variance / 2), with y the rate above its forward."""
    held_from, overnight, start, start_time, at_start, pay, at_pay = held
    owners, times, rate_variance, deviations = points
    for row in range(len(times)):
        time, a = times[row], reversion[owners[row]]
        for flow in range(offsets[owners[row]], offsets[owners[row] + 1]):
            if pay[flow] < time - SAME_TIME or time <= held_from[flow] + SAME_TIME:
                continue
            resets = start_time[flow]
            if start[flow] < time - SAME_TIME:
                resets = (
                    min(resets + time - start[flow], pay[flow]) if overnight[flow] else pay[flow]
                )
            for amount, wait in ((at_start[flow], resets - time), (at_pay[flow], pay[flow] - time)):
                if amount != 0:
                    b = -math.expm1(-a * wait) / a if a else wait
                    for k in range(0, out.shape[1], WIDTH):
                        bond = exp(-b * (load(deviations[row], k) + 0.5 * b * rate_variance[row]))
                        store(out[row], k, load(out[row], k) + amount * bond)


class DiscountingEngine(Engine[RateInstrument]):
    name = "closed_form"

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        terms, model = batch.terms, batch.model
        gaussian = model.deterministic or isinstance(model, OneFactorGaussianModel)
        return isinstance(terms, RateInstrument) and gaussian and ~terms.has_option

    def value(
        self, batch: Batch[RateInstrument], market: Market, discretisation: Discretisations
    ) -> BatchValuation:
        with in_solver():
            return held_value(batch, market, batch.terms.zero_bonds(batch, market))

    def on_grid(
        self,
        batch: Batch[RateInstrument],
        market: Market,
        grid: StateGrid,
        discretisation: Discretisations,
    ) -> GridValues:
        owners, times = grid.times.pairs
        a, sigma = _model(batch).reversion_and_vol(batch, market)
        variance = sigma[owners] ** 2 * decay_integral(2 * a[owners], times) * (not grid.restarted)
        values = held_on_grid(batch, market, grid, batch.terms.zero_bonds(batch, market), variance)
        return GridValues(values, np.full(values.shape, 100 * _ROUNDING), discretisation)
