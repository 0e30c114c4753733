"""Tell each trade what its Heston model was fitted to, and by how much that misses the quotes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats, Ints
from pathrisk.market.kinds import POINT
from pathrisk.market.market import Market
from pathrisk.market.times import describe
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.smiles.heston import HestonFit, fitted_rows, heston_fit_of
from pathrisk.pricing.smiles.misfit import IN_PRICE, IN_VOL, WIDE_MISS
from pathrisk.prose import counted
from pathrisk.trades.statuses import Reason, Statuses

_NAMES = np.array(["v0", "kappa", "theta", "xi", "rho"])
_OF_TERM = np.isin(_NAMES, ["kappa", "theta"])


def mark_misfits(batch: Batch[Any], market: Market, statuses: Statuses) -> None:
    for rows, fit in _live(batch, market, statuses):
        quotes, expiries = fit.quotes, batch.terms.expiry[rows]
        statuses.note(rows, _summary(fit))
        nearest = _nearest(fit, expiries, batch.terms.strike[rows])
        for quote in np.unique(nearest).tolist():
            _mark(fit, quote, rows[nearest == quote], statuses)
        for doubt in _doubts(fit):
            statuses.note(rows, doubt)
        if not quotes.has_smile and np.isnan(fit.quoted[3:]).sum() == 1:
            # The one of xi and rho that is quoted shows that a smile was meant.
            message = "a skew needs both xi and rho, and only one is quoted"
            statuses.mark_imprecise(rows, Reason.CALIBRATION_MISSED, message)
        if not quotes.is_flat:
            first, last = (describe(time, market.today) for time in quotes.expiries[[0, -1]])
            early, late = (
                expiries < quotes.expiries[0] / 2,
                expiries > quotes.expiries[-1] + SAME_TIME,
            )
            statuses.note(rows[early], f"no vol is quoted before {first}")
            statuses.note(rows[late], f"no vol is quoted beyond {last}")


def mark_unfollowed(batch: Batch[Any], market: Market, statuses: Statuses) -> None:
    """Five parameters cannot follow every shift of the vols, least of all if some are held."""
    for rows, fit in _live(batch, market, statuses):
        if not fit.fitted.converged:
            message = f"the fit of heston to {fit.surface_name} did not settle; check those vols"
            statuses.mark_imprecise(rows, Reason.CALIBRATION_MISSED, message)
        if fit.fitted is fit.base.fitted:
            continue
        lags = _by_expiry(fit, fit.vol_misses - fit.base.vol_misses)
        nearest = fit.quotes.rows[_nearest(fit, batch.terms.expiry[rows], batch.terms.strike[rows])]
        for number in np.intersect1d(nearest, np.flatnonzero(lags > WIDE_MISS)).tolist():
            when = describe(fit.quotes.expiries[fit.quotes.rows == number][0], market.today)
            statuses.mark_imprecise(
                rows[nearest == number],
                Reason.CALIBRATION_MISSED,
                f"heston follows this move of {fit.surface_name} only to within "
                f"{lags[number] / POINT:.2g} points for {when}",
            )


def mark_requoted(batch: Batch[Any], market: Market, statuses: Statuses) -> None:
    """Another day's quotes are fitted afresh, and so are judged as today's are."""
    for rows, fit in _live(batch, market, statuses):
        if fit.base is fit:
            nearest = _nearest(fit, batch.terms.expiry[rows], batch.terms.strike[rows])
            for quote in np.unique(nearest).tolist():
                _mark(fit, quote, rows[nearest == quote], statuses, only_wide=True)


def _live(
    batch: Batch[Any], market: Market, statuses: Statuses
) -> Iterator[tuple[Ints, HestonFit]]:
    for rows in fitted_rows(batch):
        if len(rows := rows[statuses.open[rows] & (batch.terms.expiry[rows] > 0)]):
            yield rows, heston_fit_of(batch.take(rows[:1]), market)


def _summary(fit: HestonFit) -> str:
    def listed(chosen: Bools) -> str:
        pairs = zip(_NAMES[chosen], fit.parameters[chosen], strict=True)
        return ", ".join(f"{name} {value:.4g}" for name, value in pairs)

    fitted = np.isnan(fit.quoted)
    held = "" if fitted.all() else f", beside the quoted {listed(~fitted)}"
    return (
        f"heston is fitted to {fit.surface_name} ({listed(fitted)}{held}), and delta holds that fit"
    )


def _nearest(fit: HestonFit, expiries: Floats, strikes: Floats) -> Ints:
    """The quote at the nearest strike of the nearest expiry, both by their logarithms."""
    quotes = fit.quotes
    times = np.unique(quotes.expiries)
    numbers = np.searchsorted(np.sqrt(times[1:] * times[:-1]), expiries)
    strikes, found = np.where(strikes > 0, strikes, fit.underlying.spot), np.zeros_like(numbers)
    for number in np.unique(numbers).tolist():
        own, wanted = np.flatnonzero(quotes.rows == number), numbers == number
        between = np.sqrt(quotes.strikes[own[1:]] * quotes.strikes[own[:-1]])
        found[wanted] = own[np.searchsorted(between, strikes[wanted])]
    return found


def _vegas(fit: HestonFit) -> Floats:
    return np.asarray(fit.quotes.densities * np.sqrt(fit.quotes.expiries) + 1e-300)


def _by_expiry(fit: HestonFit, misses: Floats) -> Floats:
    rows, vegas = fit.quotes.rows, _vegas(fit)
    return np.asarray(np.bincount(rows, vegas * abs(misses)) / np.bincount(rows, vegas))


def _mark(
    fit: HestonFit, quote: int, rows: Ints, statuses: Statuses, only_wide: bool = False
) -> None:
    """Means are weighted by vega."""
    quotes, misses = fit.quotes, fit.vol_misses
    mean = np.average(abs(misses), weights=_vegas(fit))
    near, own = _by_expiry(fit, misses)[quotes.rows[quote]], misses[quote]
    # A vol means little where its option is worth next to nothing.
    counts = abs(fit.fitted.prices[quote] - quotes.prices[quote]) > IN_PRICE
    worst = max(mean, near, abs(own) * counts)
    if only_wide and worst <= WIDE_MISS:
        return
    vols = "that vol" if quotes.is_flat else f"its {counted(len(misses), 'vol')}"
    if worst <= IN_VOL:
        statuses.note(rows, f"it misses {vols} by under {IN_VOL / POINT:g} points on average")
        return
    when = describe(quotes.expiries[quote], fit.underlying.market.today)
    message = (
        f"{'heston' if only_wide else 'it'} misses {vols} by {mean / POINT:.2g} points on average, "
        f"and by {near / POINT:.2g} for {when}"
    )
    if quotes.has_smile and counts:
        message += f" ({own / POINT:+.2g} at the strike {quotes.strikes[quote]:g})"
    if worst > WIDE_MISS:
        remedy = "use local_vol" + (
            "" if np.isnan(fit.quoted).all() else " or quote fewer parameters"
        )
        statuses.mark_imprecise(
            rows, Reason.CALIBRATION_MISSED, f"{message}; to fit closer, {remedy}"
        )
    else:
        statuses.note(rows, message)


def _doubts(fit: HestonFit) -> Iterator[str]:
    unset = np.isnan(fit.quoted) & ~fit.free
    undetermined = fit.fitted.undetermined
    if fit.quotes.has_one_expiry and (open_ := np.isnan(fit.quoted) & _OF_TERM).any():
        yield (
            f"one expiry does not determine {_and(_NAMES[open_])}, so the term structure is "
            "assumed; quote more expiries"
        )
        undetermined = undetermined & ~open_
    if unset.any() and not fit.quotes.has_smile:
        names = _and(_NAMES[unset])
        result = "" if fit.parameters[3] else ", and with a xi of 0 the vol is not random"
        yield f"vols with no smile do not determine {names}{result}; quote a smile, or {names}"
    if undetermined.any():
        them = "it" if undetermined.sum() == 1 else "them"
        yield (
            f"the vols do not determine {_and(_NAMES[undetermined])}, so usual values guide the "
            f"fit; quote {them}, or more expiries and strikes"
        )
    if len(fit.underlying.dividends.times) and fit.parameters[3]:
        yield "the fit and its misses allow for cash dividends to first order only"


def _and(names: Any) -> str:
    *first, last = names.tolist()
    return f"{', '.join(first)} and {last}" if first else str(last)
