"""Tell each trade by how much its local vol misses the quotes."""

from typing import Any

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.market.kinds import POINT
from pathrisk.market.market import Market
from pathrisk.market.times import describe
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.smiles.cache import fit_of, sharing_a_fit
from pathrisk.pricing.smiles.fit import SurfaceFit, VolSlice
from pathrisk.trades.statuses import Reason, Statuses

IN_PRICE, IN_VOL = 1e-5, 0.005 * POINT
"""A quote is missed if by more than both: the default tolerance, as a share of the forward, and
the rounding of a vol that is written to two places in points."""
WIDE_MISS = 0.5 * POINT
"""A mean miss above this is wider than the spread of a liquid option."""


def mark_misfits(
    batch: Batch[Any], market: Market, statuses: Statuses, only_wide: bool = False
) -> None:
    for asset in range(batch.dependencies.spots.shape[1]):
        for rows in sharing_a_fit(batch, asset):
            if not len(rows := rows[statuses.open[rows] & (batch.terms.expiry[rows] > 0)]):
                continue
            fit, expiries = fit_of(batch.take(rows[:1]), asset, market), batch.terms.expiry[rows]
            slices = fit.slices(expiries.max())
            if any(_missed_in_price(each).any() for each in slices):
                counts = fit.underlying.counts_until(expiries)
                for count in np.unique(counts).tolist():
                    _mark(fit, slices[:count], rows[counts == count], statuses, only_wide)
            if fit.underlying.is_flat and len(fit.underlying.dividends.times) and not only_wide:
                _mark_after_dividends(fit, slices, rows, expiries, statuses)


def _missed_in_price(own: VolSlice) -> Floats:
    misses = abs(own.fitted.time_values - own.prices.time_values) / own.prices.gearing
    return np.asarray(misses * (misses > IN_PRICE))[: own.prices.smile.quoted]


def _mark(
    fit: SurfaceFit, slices: list[VolSlice], rows: Ints, statuses: Statuses, only_wide: bool
) -> None:
    """Means are weighted by vega, and the worst quote is the one missed by most in price."""
    slices = [each for each in slices if each.prices.smile.quoted]
    missed = [_missed_in_price(each) * (abs(each.vol_misses) > IN_VOL) for each in slices]
    if not (count := sum(map(np.count_nonzero, missed))):
        return
    vegas = [
        each.prices.vegas[: len(own)] + 1e-300 for each, own in zip(slices, missed, strict=True)
    ]
    sums = np.array(
        [(own @ abs(each.vol_misses), own.sum()) for each, own in zip(slices, vegas, strict=True)]
    )
    mean, last = sums[:, 0].sum() / sums[:, 1].sum(), sums[-1, 0] / sums[-1, 1]
    number = int(np.argmax([own.max() for own in missed]))
    worst, quote, today = slices[number], missed[number].argmax(), fit.underlying.market.today
    message = (
        f"the local vol of {fit.underlying.name} misses {count:,} of the "
        f"{sum(map(len, missed)):,} vols quoted up to {describe(slices[-1].expiry, today)}, by "
        f"{mean / POINT:.2g} points on average over all, and by "
        f"{worst.vol_misses[quote] / POINT:+.2g} at the strike "
        f"{worst.prices.smile.strikes[quote]:g} for {describe(worst.expiry, today)}"
    )
    if max(mean, last) > WIDE_MISS:
        message += "; look for arbitrage or a stale quote there"
        statuses.mark_imprecise(rows, Reason.CALIBRATION_MISSED, message)
    elif not only_wide:
        statuses.note(rows, message)


def _mark_after_dividends(
    fit: SurfaceFit, slices: list[VolSlice], rows: Ints, expiries: Floats, statuses: Statuses
) -> None:
    """One vol is a quote for every expiry, also for those that no slice ends on."""
    underlying, ends = fit.underlying, np.array([0.0, *(each.expiry for each in slices)])
    fitted = np.interp(expiries, ends, ends * (1 + underlying.cover(ends)) ** 2)
    share = np.sqrt(fitted / expiries) / (1 + underlying.cover(expiries)) - 1
    misses = np.zeros(len(statuses.open))
    misses[rows] = share * underlying.quotes[2][0]
    statuses.note(
        abs(misses) > IN_VOL,
        lambda row: (
            f"the local vol misses vol/{underlying.name} by {misses[row] / POINT:+.2g} points at "
            "this expiry, since one vol cannot hold on both sides of an ex-date; quote it by expiry"
        ),
    )
