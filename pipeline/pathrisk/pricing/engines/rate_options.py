"""Rate trades in Vasicek and Hull-White by GFDNM."""

from typing import Any

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints, Ragged
from pathrisk.market.market import Market
from pathrisk.models.gaussian_rates import decay_integral
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.discretisations import Discretisations, adaptive, field_of
from pathrisk.pricing.dynamics.gaussian import LEAST_VOL, OneFactorGaussianModel
from pathrisk.pricing.engine import BatchValuation, Engine, FirstOrder, GridValues, differences
from pathrisk.pricing.engines.bonds import held_on_grid, held_value
from pathrisk.pricing.engines.rate_claims import RateClaims
from pathrisk.pricing.engines.running_caplets import running_caplets
from pathrisk.pricing.instruments.rates import RateInstrument
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.solvers.gfdnm.tuned.claims import Claims, Solution
from pathrisk.solvers.gfdnm.tuned.exposures import exposures
from pathrisk.solvers.gfdnm.tuned.solve import solve
from pathrisk.trades.statuses import Statuses

_LEAST_SURFACE_VOL = 1e-4
"""A grid's spacing follows the vol, and a surface's grid is wide."""


class RateSweepEngine(Engine[RateInstrument]):
    """Options by the sweep, and held flows in closed form beside them."""

    name = "gfdnm"

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        terms, gaussian = batch.terms, isinstance(batch.model, OneFactorGaussianModel)
        return isinstance(terms, RateInstrument) and gaussian and terms.has_option

    @classmethod
    def kept_apart(cls, batch: Batch[RateInstrument]) -> Bools | bool:
        """Those that the adjoint cannot serve, so that the others' Greeks never depend on them."""
        due = batch.terms.exercise_spans.sum(batch.terms.exercises.time == 0) > 0
        return np.asarray((batch.dependencies.vols[:, 0] >= 0) | due | batch.terms.par_yield)

    def value(
        self, batch: Batch[RateInstrument], market: Market, discretisation: Discretisations
    ) -> BatchValuation:
        builder = RateClaims(batch, market)
        step = _step(builder)
        states = step[:, None] * [-1, 0, 1]
        claims, numeraire, _ = builder.build(StateGrid.today(states), states)
        solution = _solve(builder, claims, builder.trade, discretisation)
        result, trade = held_value(batch, market, builder.bonds), builder.trade
        values = solution.values * numeraire
        figures = (values[:, 1], solution.errors[:, 1], *differences(values, step[trade]))
        totals = (result.value, result.error, result.delta, result.gamma)
        for total, figure in zip(totals, figures, strict=True):
            total += np.bincount(trade, figure, len(batch))
        np.maximum.at(result.discretisation["level"], trade, solution.levels)
        result.error += _floor_error(builder, LEAST_VOL)
        builder.mark_misfits(result.statuses)
        return result

    def check_fit(self, batch: Batch[RateInstrument], market: Market, statuses: Statuses) -> None:
        RateClaims(batch, market).mark_misfits(statuses)

    def first_order(
        self,
        batch: Batch[RateInstrument],
        market: Market,
        moved: Bools,
        discretisation: Discretisations,
    ) -> FirstOrder | None:
        """Curves change only the amounts, unless σ is calibrated or there is a right today."""
        terms = batch.terms
        if (moved & ~market.factors.of_kind("curve", "credit_spread")).any():
            return None
        if np.any(self.kept_apart(batch)):
            return None
        builder, states = RateClaims(batch, market), np.zeros((len(batch), 1))
        claims = builder.build(StateGrid.today(states), states)[0]
        regions = _solve(builder, claims, builder.trade, discretisation).regions
        with in_solver():
            by_amount, by_cash = exposures(claims, regions)
        # A trade's options on runs of flows all lie on one side, and an optionlet has its own.
        side = np.nan_to_num(Ragged(terms.exercise_spans, terms.exercises.holder).largest())
        holder = np.where(terms.flows.is_optionlet, terms.flows.sign, side[terms.flow_spans.owners])
        by_start, by_pay = (
            by_amount.reshape(-1, 2) * holder[:, None] + terms.flows.held[:, None]
        ).T
        by_cash = by_cash * terms.exercises.holder
        earliest, latest = terms.flows.read_between
        today = by_start * builder.bonds.at_start + by_pay * builder.bonds.at_pay

        def nearby(other: Market) -> Floats:
            # One pillar of a ladder reaches few of the flows.
            since, until = other.curves.differ_between(market.curves)
            chosen = np.flatnonzero((latest >= since) & (earliest <= until))
            few = 2 * len(chosen) < len(today)
            bonds = terms.zero_bonds(batch, other, chosen if few else None)
            at = chosen if few else slice(None)
            change = by_start[at] * bonds.at_start + by_pay[at] * bonds.at_pay - today[at]
            flows = np.bincount(terms.flow_spans.owners[at], change, len(batch))
            return flows + terms.exercise_spans.sum(by_cash * terms.strikes(batch, other))

        return nearby

    def on_grid(
        self,
        batch: Batch[RateInstrument],
        market: Market,
        grid: StateGrid,
        discretisation: Discretisations,
    ) -> GridValues:
        builder, (owners, times) = RateClaims(batch, market, _LEAST_SURFACE_VOL), grid.times.pairs
        deviations = builder.model.deviations(batch, market, grid)
        claims, numeraire, items = builder.build(grid, deviations)
        trade = owners[items] if grid.restarted else builder.trade
        solution = _solve(builder, claims, trade, discretisation)
        decay = np.exp(-builder.a[owners] * times)
        variance = builder.sigma[owners] ** 2 * decay_integral(-2 * builder.a[owners], times)
        variance[items] = claims.probes["variance"]
        variance *= decay**2 * (not grid.restarted)
        values = held_on_grid(batch, market, grid, builder.bonds, variance)
        if builder.compounds.any():
            discount = np.exp(batch.terms.log_discount(batch, market, owners, times))
            values += running_caplets(builder, grid, deviations, variance) / discount[:, None]
        errors = np.zeros(values.shape) + _floor_error(builder, _LEAST_SURFACE_VOL)[owners, None]
        cells = (items[:, None] * values.shape[1] + np.arange(values.shape[1])).ravel()
        for total, part in (
            (values, solution.values * numeraire),
            (errors, solution.errors * abs(numeraire)),
        ):
            total += np.bincount(cells, part.ravel(), total.size).reshape(total.shape)
        result = GridValues(values, errors, adaptive(len(batch)), times * np.nan)
        np.maximum.at(result.discretisation["level"], trade, solution.levels)
        if grid.restarted:
            return result
        place = Ragged(claims.event_spans, claims.events["time"].copy()).find(
            claims.probe_spans.owners, times[items]
        )
        low, high = solution.regions[place[place >= 0]].T
        rows, states = items[place >= 0], claims.states[place >= 0, 0]
        edge = np.where(np.isfinite(low), low, high)
        result.boundary[rows] = grid.states[owners[rows], 0] + (edge - states) * decay[rows]
        return result


class BondSweepEngine(RateSweepEngine):
    """Trades with no option, when GFDNM is asked for by name."""

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        terms, gaussian = batch.terms, isinstance(batch.model, OneFactorGaussianModel)
        return isinstance(terms, RateInstrument) and gaussian and ~terms.has_option

    def value(
        self, batch: Batch[RateInstrument], market: Market, discretisation: Discretisations
    ) -> BatchValuation:
        builder, step = RateClaims(batch, market), np.full(len(batch), 1e-4)
        claims = builder.payments(step[:, None] * [-1, 0, 1])
        solution = _solve(builder, claims, np.arange(len(batch)), discretisation)
        values = solution.values * np.exp(-claims.probes["growth"][:, None] * claims.states)
        result = BatchValuation.exact(
            values[:, 1], solution.errors[:, 1], *differences(values, step)
        )
        result.discretisation["level"] = solution.levels
        return result


def _solve(
    builder: RateClaims, claims: Claims, trade: Ints, discretisation: Discretisations
) -> Solution:
    shares, american = (
        1 / np.bincount(builder.trade, minlength=len(builder.batch)).clip(1)[trade],
        np.zeros(len(trade), bool),
    )
    with in_solver():
        return solve(
            claims,
            american,
            shares,
            builder.batch.tolerance,
            field_of(discretisation, "level")[trade],
        )


def _step(builder: RateClaims) -> Floats:
    """The step for delta and gamma: a small share of the deviation up to the first exercise."""
    times = Ragged(builder.terms.exercise_spans, builder.terms.exercises.time)
    first = np.nan_to_num(times.keep(times.values > 0).smallest())
    sigma = builder.sigma if builder.fit is None else np.maximum(builder.sigma, 0.005)
    return np.clip(0.003 * sigma * np.sqrt(first), 1e-6, 1e-4)


def _floor_error(builder: RateClaims, least_vol: float) -> Floats:
    """The most that raising σ to its floor can add."""
    floored = (builder.sigma <= least_vol) & (builder.batch.dependencies.vols[:, 0] < 0)
    return floored * 0.4 * least_vol * builder.maturity**1.5
