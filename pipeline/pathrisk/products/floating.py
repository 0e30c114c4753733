"""Floating coupons: forecast where they have yet to fix, and read from history where they have."""

from dataclasses import replace

import numpy as np

from pathrisk.arrays import DAY, Dates, Floats, Ints
from pathrisk.market import calendars
from pathrisk.market.schedules import Periods, Schedules
from pathrisk.market.times import date_of, is_date, tenor_name, when_of
from pathrisk.products.defaults import convention_numbers, convention_words
from pathrisk.products.legs import fixed_flows
from pathrisk.products.product import Context
from pathrisk.products.terms import FLOW_KINDS, Flows
from pathrisk.products.trades import Trades

FLOATING_COLUMNS = ("forecast_curve", "float_frequency", "float_day_count", "spread")
LAG_COLUMNS = ("fixing_lag", "payment_lag")


def floating_schedules(trades: Trades, context: Context, fixed: Schedules) -> Schedules:
    months, dated = trades.numbers("float_frequency"), is_date(fixed.maturity)
    return replace(
        fixed,
        months=np.where(np.isnan(months), fixed.months, months),
        day_count=convention_words(trades, context, "float_day_count", "float_day_count", dated),
    )


def floating_flows(
    trades: Trades, context: Context, rules: Schedules, periods: Periods, sign: Floats, held: bool
) -> Flows:
    """Coupons of the index plus `spread`. One that fixes today is forecast if it has no fixing."""
    leg = periods.leg
    flows = fixed_flows(periods, context, trades.numbers("spread", 0.0), sign, held, "floating")
    overnight = trades.words("float_index").among("overnight")
    lagged = is_date(rules.maturity) & ~overnight
    lag = convention_numbers(trades, context, "fixing_lag", "spot_lag", lagged) * lagged
    whens, dated = periods.start.copy(), np.flatnonzero(is_date(periods.start))
    steps, calendar = -lag[leg[dated]].astype(np.int64), rules.calendar.take(leg[dated])
    whens[dated] = when_of(calendars.advance(date_of(whens[dated]), steps, calendar))
    flows = replace(
        flows,
        fixing=context.years(whens),
        start=flows.start.copy(),
        weight=sign[leg],
        annuity=np.zeros(len(leg)),
        kind=np.where(overnight[leg], FLOW_KINDS.index("overnight"), flows.kind),
    )
    begun = (flows.fixing <= 0) & context.verdicts.open[leg]
    _fix_term_rates(trades, context, rules, flows, leg, np.flatnonzero(begun & ~overnight[leg]))
    for flow in np.flatnonzero(begun & overnight[leg]).tolist():
        _compound(trades, context, rules, flows, int(leg[flow]), flow)
    return flows


def _index_names(trades: Trades, context: Context, rows: Ints, tenors: list[str]) -> list[str]:
    """An index is named after the forecast curve, or else the curve, or else the currency."""
    sources = [trades.words(column) for column in ("forecast_curve", "curve", "currency")]
    names = []
    for row, tenor in zip(rows.tolist(), tenors, strict=True):
        options = [f"fixing/{source[row]}/{tenor}" for source in sources if source[row]]
        names.append(next((name for name in options if name in context.quotes), options[0]))
    return names


def _dates(context: Context, times: Floats) -> Dates:
    return context.today + np.round(times / DAY).astype("timedelta64[D]")


def _fix_term_rates(
    trades: Trades, context: Context, rules: Schedules, flows: Flows, leg: Ints, begun: Ints
) -> None:
    rows, dates = leg[begun], _dates(context, flows.fixing[begun])
    tenors = [tenor_name(months) for months in rules.months[rows].tolist()]
    names = np.array(_index_names(trades, context, rows, tenors), str)
    rates = np.empty(len(begun))
    for name in np.unique(names):
        rates[names == name] = context.quotes.at(str(name), dates[names == name])
    missing = np.flatnonzero(np.isnan(rates) & (flows.fixing[begun] < 0))
    gaps = {int(rows[k]): f"no {names[k]} on {dates[k]}; add that fixing" for k in missing[::-1]}
    context.verdicts.fail(rows[missing], gaps.__getitem__)
    fixed = begun[~np.isnan(rates)]
    flows.amount[fixed] += flows.weight[fixed] * flows.accrual[fixed] * rates[~np.isnan(rates)]
    flows.weight[fixed] = 0


def _compound(
    trades: Trades, context: Context, rules: Schedules, flows: Flows, row: int, flow: int
) -> None:
    """Compound the overnight fixings so far, and leave the rest of the period to the forecast."""
    first, last = _dates(context, np.array([flows.start[flow], flows.end[flow]]))
    dated = is_date(rules.maturity[row])
    days = calendars.business_days(rules.calendar[row] if dated else "none")
    nights = np.arange(first, min(last, context.today + np.timedelta64(1, "D")))
    nights = np.unique(np.busday_offset(nights, 0, "preceding", busdaycal=days))
    [name] = _index_names(trades, context, np.array([row]), ["ON"])
    rates = context.quotes.at(name, nights)
    known = ~np.isnan(rates) | (nights < context.today)
    nights, rates = nights[known], rates[known]
    if np.isnan(rates).any():
        gap = nights[np.isnan(rates)][0]
        context.verdicts.fail(np.array([row]), f"no {name} on {gap}; add that fixing")
    elif len(nights):
        mornings = np.minimum(np.busday_offset(nights, 1, busdaycal=days), last)
        nightly = flows.accrual[flow] / (last - first).astype(int)
        lengths = (mornings - np.maximum(nights, first)).astype(int)
        flows.growth[flow] = np.prod(1 + rates * lengths * nightly)
        reached = (mornings[-1] - context.today).astype(int) / 365
        flows.start[flow] = flows.end[flow] if mornings[-1] == last else reached
