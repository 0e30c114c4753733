"""Rough costs of trades, in seconds of one core, from their columns alone.

A run sizes its batches by them, and `check` reports them. The constants were measured.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pathrisk.arrays import Bools, Categorical, Floats, Ints, Spans
from pathrisk.book.grouping import end_dates, models_of, products_in
from pathrisk.market.market import Market
from pathrisk.market.times import years_until
from pathrisk.pricing.budgets import DEFAULT_WORK, SURFACE_BUDGETS
from pathrisk.pricing.dynamics.asset import quoted_vols
from pathrisk.pricing.dynamics.registry import MODELS
from pathrisk.products.product import asset_counts, filled, quotes_dividends, years_to_maturity
from pathrisk.products.registry import PRODUCTS
from pathrisk.settings import Settings
from pathrisk.trades.columns import MONITORING_DATES, UPPER_BARRIER
from pathrisk.trades.table import Trades

_PREPARATION, _PREPARATION_A_YEAR = 6e-6, 3e-6
_PLAIN, _PER_YEAR, _PER_DATE, _PER_CAPLET, _RATE_OPTION = 2e-6, 2e-7, 2e-6, 2e-7, 1.3e-5
_AMERICAN, _WITH_DIVIDENDS, _WITH_BARRIER = 2e-5, 1e-4, 4e-4
_BUMPS, _BUCKETS, _SHIFTS, _REFITS_FOR_SLOPES = 4, 25, 4, 3
"""Revaluations, beside theta's."""
_SURFACE_NODES, _SURFACE_SWEEPS, _REFITS = 3e-4, 3, 9
_FEWEST_TIMES, _MOST_TIMES = 7, 48
"""Of a surface that is solved alone."""
_SAMPLED_TOLERANCE, _MOST_GRID_ASSETS, _TRADING_DAYS = 1e-4, 4, 252


class _Cost(NamedTuple):
    first: Floats
    """Of the value, whose grid or paths have to be found."""
    again: Floats
    """Of each revaluation on them."""
    greeks: Floats
    surface: Floats
    """At each point of its parameter axis."""


@dataclass(frozen=True)
class _Shape:
    """What makes a trade dear, on any solver."""

    years: Floats
    assets: Ints
    events: Floats
    """Exercise and observation dates."""
    fixings: Floats
    checks: Floats
    """Dates on which a barrier is watched."""
    american: Bools
    early: Bools
    barrier: Bools
    note: Bools

    @classmethod
    def of(cls, trades: Trades, market: Market) -> Self:
        years = np.nan_to_num(years_until(end_dates(trades), market.today)).clip(0, 100)
        exercise, dates = trades.categorical("exercise"), _counts(trades, "exercise_dates")
        daily = trades.categorical("monitoring").isin("daily")
        return cls(
            years,
            asset_counts(trades),
            dates + _counts(trades, "observation_dates"),
            _counts(trades, "fixing_dates"),
            _counts(trades, MONITORING_DATES) + daily * _TRADING_DAYS * years,
            exercise.isin("american"),
            exercise.isin("american") | (dates > 0),
            filled(trades, "barrier"),
            filled(trades, "observation_dates"),
        )


def kinds(trades: Trades, market: Market) -> Ints:
    """A number that is equal for trades which run the same compiled code."""
    key = 1 * filled(trades, "barrier") + 2 * quotes_dividends(trades, market)
    key = 2 * key + filled(trades, "exercise_dates")
    for column in ("product", "model", "solver", "exercise", "payoff", "side"):
        words = trades.categorical(column)
        key = key * len(words.names) + words.codes
    return np.asarray(key, np.int64)


def is_general(trades: Trades, settings: Settings) -> Bools:
    """The trades that go to Monte Carlo or to a general grid, one at a time."""
    models = models_of(trades, settings).isin(*(n for n, m in MODELS.items() if m.batched))
    products = trades.categorical("product").isin(*(n for n, p in PRODUCTS.items() if p.batched))
    return _named_sampling(trades, settings) | ~models | ~products


def seconds(trades: Trades, market: Market, settings: Settings, scenarios: int) -> Floats:
    """Each trade's, with all that the `settings` ask for but exposure."""
    general, refits = is_general(trades, settings), _is(trades, settings, "refits_with_spot")
    special = general | refits | filled(trades, "barrier")
    first, again, greeks, surface = _batched(trades, market)
    if len(rows := np.flatnonzero(special)):
        own = _special(trades.take(rows), market, settings, general[rows], again[rows])
        first[rows], again[rows], greeks[rows] = first[rows] + own.first, own.again, own.greeks
        surface[rows] = own.surface
    fitted = _fitting_seconds(trades, settings)
    total: Floats = first + fitted + (again + fitted) * scenarios
    if settings.greeks:
        total += greeks + _BUMPS * fitted + (again + fitted) * _BUCKETS * settings.greeks.buckets
    if settings.surfaces:
        points = math.prod(len(shifts) + 1 for shifts in settings.surfaces.parameters.values())
        total += points * (_SURFACE_NODES + surface + _REFITS * refits * fitted)
    return total


def _batched(trades: Trades, market: Market) -> _Cost:
    """On the closed forms and the tuned solvers."""
    life, dates = years_to_maturity(trades, market), _counts(trades, "exercise_dates")
    again = _PLAIN + _PER_YEAR * life + _PER_DATE * dates
    again += _extra_dates(trades, market) * np.where(life > 0, _PER_CAPLET, _PER_DATE)
    again += _RATE_OPTION * ((life > 0) & filled(trades, "expiry"))
    plain = np.where(quotes_dividends(trades, market), _WITH_DIVIDENDS, _AMERICAN)
    american = trades.categorical("exercise").isin("american")
    again += american * np.where(filled(trades, "barrier"), _WITH_BARRIER, plain)
    first = _PREPARATION + _PREPARATION_A_YEAR * life + again
    return _Cost(first, again, _BUMPS * again, _SURFACE_SWEEPS * again)


def _special(
    trades: Trades, market: Market, settings: Settings, general: Bools, batched: Floats
) -> _Cost:
    """Barriers, fitted models and all that is solved alone. `batched` is a plain revaluation."""
    shape, gaussian = _Shape.of(trades, market), _is(trades, settings, "gaussian")
    refits, shifts = (_is(trades, settings, f) for f in ("refits_with_spot", "state_is_shift"))
    rates, several = filled(trades, "maturity"), shape.assets > 1
    knocks_in = trades.categorical("barrier_type").isin("down_in", "up_in", "double_in")
    untuned = filled(trades, UPPER_BARRIER) | (shape.early & knocks_in)
    untuned |= shape.american & (shape.checks > 0)
    lattice = several & gaussian & ~shape.american & ~shape.barrier
    lattice &= (shape.assets == 2) | (shape.early & (shape.assets <= _MOST_GRID_ASSETS))
    sampled = _named_sampling(trades, settings) | (shape.fixings > 0) | (several & ~lattice)
    two_factors = ~rates & ~gaussian & (_of_models(trades, settings, "dimensions") > 1)
    periods = _extra_dates(trades, market)
    caplets = np.where(shifts, 1e-3, 3.5e-3) * periods
    again = np.select(
        [lattice, rates & general, refits, two_factors, general | untuned],
        [
            np.minimum(_on_lattice(shape), DEFAULT_WORK * settings.work_budget / 5),
            2e-3 + 9e-4 * shape.events + caplets,
            _of_models(trades, settings, "least_seconds") + _on_local_vol(shape),
            _on_two_factors(shape),
            _on_general_grid(shape, models_of(trades, settings).isin(*settings.models)),
        ],
        batched + 4e-6 * shape.checks,
    )
    first = again * np.where(general | untuned, 2 + _SHIFTS * shifts, 0.5)
    greeks = again * (1 + _BUMPS + _REFITS_FOR_SLOPES * refits)
    times = np.clip(3 * (shape.events + periods), _FEWEST_TIMES, _MOST_TIMES)
    # The first two kinds take a solve for each time, and so does a note's memory.
    surface = np.select(
        [lattice | (rates & general), refits, two_factors, general | untuned],
        [
            3.5 * times * again,
            (_SURFACE_SWEEPS + _REFITS) * again,
            np.minimum(10 * again, 0.15),
            (10 + times * (shape.note & (shape.checks == 0))) * again,
        ],
        _SURFACE_SWEEPS * again + 0.2 * (shape.american & shape.barrier),
    )
    lognormal = gaussian | (refits & ~_has_smile(trades, market))
    drawn = _sampled(trades, market, settings, shape, lognormal, times * (1 + 3 * refits))
    return _Cost(*np.where(sampled, drawn, [first, again, greeks, surface]))


def _on_general_grid(shape: _Shape, users: Bools) -> Floats:
    """A user's coefficients are scanned through time, and may change at every step."""
    built_in = 6e-3 + 1.2e-3 * shape.events + 1.5e-4 * shape.checks * (1 + (shape.events > 0))
    built_in += shape.american * (0.05 + 6e-3 * shape.years + 6e-4 * shape.checks)
    return np.asarray(
        built_in + users * (0.04 * shape.years + np.minimum(0.02 * shape.events, 0.3))
    )


def _on_lattice(shape: _Shape) -> Floats:
    per_date = 2.5e-4 * 8.0 ** (shape.assets.clip(max=_MOST_GRID_ASSETS) - 2)
    return np.asarray(per_date * (shape.events + 6))


def _on_local_vol(shape: _Shape) -> Floats:
    dates = shape.events + shape.checks
    return np.asarray(2e-5 * dates + shape.american * (1e-3 + 1.3e-4 * dates))


def _on_two_factors(shape: _Shape) -> Floats:
    plain = ~(shape.early | shape.barrier)
    return np.where(
        plain,
        1.2e-4,
        np.minimum(0.01 + 1e-3 * shape.checks + 4e-3 * shape.events, DEFAULT_WORK / 7),
    )


def _sampled(
    trades: Trades,
    market: Market,
    settings: Settings,
    shape: _Shape,
    gaussian: Bools,
    solves: Floats,
) -> _Cost:
    """Sums of lognormal assets need few paths. Most others take much of their budget.

    A surface takes so many `solves`.
    """
    sums = trades.categorical("average").isin("arithmetic") | trades.categorical("payoff").isin(
        "sum"
    )
    easy = gaussian & sums & ~shape.early & ~quotes_dividends(trades, market)
    dates = shape.events + shape.fixings + shape.checks + 16 * shape.american
    states = (dates + np.where(gaussian, 2, 10)) * shape.assets
    first = np.where(gaussian, 5e-3, 4e-2) * states * np.where(shape.early | shape.barrier, 5, 1)
    first = np.where(easy, 8e-3 + 4e-5 * states * shape.assets, first)
    tighter = _SAMPLED_TOLERANCE / (settings.tolerance or _SAMPLED_TOLERANCE)
    first *= np.clip(tighter**1.5, 0.05, 100)
    unlimited = _named_sampling(trades, settings) | (tighter > 1)
    first = np.minimum(first, 0.35 * DEFAULT_WORK * np.where(unlimited, 50, settings.work_budget))
    # Bumps take fewer paths once the budget is tight.
    tight = ~unlimited & (first > DEFAULT_WORK * settings.work_budget / 6)
    surface = 0.6 * solves * first
    most = np.where(unlimited, np.inf, SURFACE_BUDGETS * DEFAULT_WORK * settings.work_budget)
    return _Cost(first, 0.6 * first, first * np.where(tight, 1.5, 3), np.minimum(surface, most))


def _has_smile(trades: Trades, market: Market) -> Bools:
    """On any of a trade's assets."""
    underlying = trades.categorical("underlying")
    each = [names.split(";") for names in underlying.names]
    assets = [name for names in each for name in names]
    vols = quoted_vols(market.factors, Categorical(np.arange(len(assets)), assets))
    layout = market.layout.vols
    smiles = layout.expiries.spans.sum(layout.strikes.spans.counts > 1) > 0
    smiles[list(layout.by_delta)] = True
    counts = Spans.of_counts(np.array(list(map(len, each)))).sum(smiles[vols])
    return np.asarray(counts[underlying.codes] > 0)


def _fitting_seconds(trades: Trades, settings: Settings) -> Floats | float:
    """What a fitted model adds to a valuation, with each fit shared by its underlying's trades."""
    fit = _of_models(trades, settings, "fit_seconds")
    if not fit.any():
        return 0.0
    assets = trades.categorical("underlying").codes
    return np.asarray(fit / np.bincount(assets, fit > 0)[assets].clip(1))


def _of_models(trades: Trades, settings: Settings, attribute: str) -> Floats:
    """It is 0 for a user's model."""
    models = models_of(trades, settings)
    return models.map([float(getattr(MODELS.get(name), attribute, 0)) for name in models.names])


def _is(trades: Trades, settings: Settings, attribute: str) -> Bools:
    return _of_models(trades, settings, attribute) > 0


def _named_sampling(trades: Trades, settings: Settings) -> Bools:
    if settings.solver:
        return np.full(len(trades), settings.solver == "monte_carlo")
    return trades.categorical("solver").isin("monte_carlo")


def _extra_dates(trades: Trades, market: Market) -> Floats:
    found, product = np.zeros(len(trades)), trades.categorical("product")
    for name, each in products_in(trades):
        found += product.isin(name) * each.extra_dates(trades, market)
    return found


def _counts(trades: Trades, column: str) -> Floats:
    return trades.lists(column).spans.counts.astype(np.float64)
