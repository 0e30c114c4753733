"""A fit, its forwards and its discounts, as the table that the compiled sweep reads."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats, Ints
from pathrisk.pricing.smiles.fit import SurfaceFit, VolSlice
from pathrisk.solvers.gfdnm.local.claims import Asset
from pathrisk.solvers.local_vol import vols_at

_REACH = 5.5
"""In deviations of the local vol on the way: 4 paths in 1e8 get so far."""
_BY_TIME: WeakKeyDictionary[SurfaceFit, dict[int, Floats]] = WeakKeyDictionary()
"""By fit and number of slices. Every batch asks again, and these are small beside the fit."""


class _Extent(NamedTuple):
    variances: Floats
    """Accumulated up to a slice's expiry, at each of its strikes."""
    deviation: float
    lowest: float
    highest: float


_EXTENTS: WeakKeyDictionary[SurfaceFit, dict[int, _Extent]] = WeakKeyDictionary()


def asset_table(fit: SurfaceFit, until: float) -> tuple[Asset, Ints]:
    """The table up to a time, and the slice in force from each of its times."""
    surface, kept = fit.surface(until), _BY_TIME.setdefault(fit, {})
    if (count := len(surface.ends)) not in kept:
        kept[count] = _by_time(fit, fit.slices(until))
    times, log_pure, log_discount, cover, *extents = kept[count]
    own = surface.slices_at(times + 2 * SAME_TIME)
    widths, pieces = surface.widths[own], surface.pieces[own]
    return Asset(times, log_pure, log_discount, cover, widths, pieces, *extents), own


def _by_time(fit: SurfaceFit, slices: list[VolSlice]) -> Floats:
    """The table's rows that have one number for each time, but for the widths."""
    underlying, ends = fit.underlying, np.array([0.0, *(each.expiry for each in slices)])
    times = np.sort(np.concatenate([ends, underlying.knots]))
    times = times[(np.diff(times, prepend=-1) > SAME_TIME) & (times < ends[-1] + SAME_TIME)]
    logs = np.log(underlying.pure_forward(times)), underlying.log_discount(times)
    squares = np.concatenate([np.zeros((1, 3)), _extents(fit, slices) ** 2])
    extents = (np.interp(times, ends, each) for each in squares.T)
    return np.array([times, *logs, underlying.cover(times), *map(np.sqrt, extents)])


def _extents(fit: SurfaceFit, slices: list[VolSlice]) -> Floats:
    """By slice: the deviation of log X, and how far it reaches down and up."""
    found = _EXTENTS.setdefault(fit, {})
    for number in range(len(found), len(slices)):
        each, earlier = slices[number], slices[max(number - 1, 0)]
        logs, deviation = each.logs, each.prices.deviation
        variances = each.length * vols_at(each.pieces, each.width, logs) ** 2
        if number:
            variances += np.interp(logs, earlier.logs, found[number - 1].variances)
        distance = np.zeros(len(logs))
        ((logs[1:] - logs[:-1]) / np.sqrt(variances[1:] + variances[:-1])).cumsum(out=distance[1:])
        # Half a deviation more allows for the drift of the logarithm.
        reach, middle = (_REACH + deviation / 2) / math.sqrt(2), distance[len(logs) // 2]
        lowest, highest = np.interp([middle - reach, middle + reach], distance, logs)
        found[number] = _Extent(variances, deviation, lowest, highest)
    return np.array([found[number][1:] for number in range(len(slices))])
