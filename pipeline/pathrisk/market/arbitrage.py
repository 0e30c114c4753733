"""Find static arbitrage among quoted implied vols."""

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.market.market import Market
from pathrisk.solvers.black_scholes import european

_NOISE = 1e-6
"""Of a price or a variance: a smaller breach is rounding in the quotes."""


def arbitrages(market: Market) -> list[str]:
    """The first breach on each surface.

    A surface names no curve, so the spot stands in for the forward, and expiries are compared at
    equal strikes. A breach near the limit may therefore be missed.
    """
    layout, factors, found = market.layout.vols, market.factors, []
    nodes = layout.expiries.spans.sum(layout.strikes.spans.counts)
    names = list(factors.groups)
    for group in np.flatnonzero(nodes > 1).tolist():
        spot = factors.index.get(names[group].replace("vol/", "spot/", 1), -1)
        if names[group].startswith("vol/") and group not in market.faults:
            found += _breaches(market, group, float(market.values[spot]))[:1]
    return found


def _breaches(market: Market, group: int, spot: float) -> list[str]:
    layout, found = market.layout.vols, []
    own = layout.expiries.spans[group]
    for expiry in range(own.start, own.stop):
        strikes, places = layout.strikes[expiry], layout.quote[layout.strikes.spans[expiry]]
        variance = market.values[places] ** 2 * layout.expiries.values[expiry]
        names = [market.factors.names[place] for place in places]
        if expiry > own.start:
            times = np.full(len(strikes), layout.expiries.values[expiry - 1])
            earlier = market.vols.variance(np.full(len(strikes), group), strikes, times)
            falls = np.flatnonzero(variance < earlier - _NOISE)
            found += [f"total variance falls at {names[k]}" for k in falls]
        if spot > 0 and len(strikes) > 1:
            slopes = np.diff(_calls(spot, strikes, variance)) / np.diff(strikes)
            spreads = np.flatnonzero((slopes > _NOISE) | (slopes < -1 - _NOISE))
            found += [f"a call spread is mispriced at {names[k]}" for k in spreads]
            butterflies = np.flatnonzero(np.diff(slopes) < -_NOISE)
            found += [f"a butterfly has a negative price at {names[k + 1]}" for k in butterflies]
    return found


def _calls(spot: float, strikes: Floats, variance: Floats) -> Floats:
    ones = np.ones(len(strikes))
    return european(ones, strikes, -strikes, ones, spot * ones, ones, variance).value
