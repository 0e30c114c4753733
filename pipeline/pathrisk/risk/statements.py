"""Tables that show a valuation's working: its cash flows and its calibrations."""

from typing import Any

import numpy as np
import pyarrow as pa

from pathrisk.arrays import DAY, Floats, Ints, Words
from pathrisk.market.market import Market
from pathrisk.pricing.bonds import ZeroBonds
from pathrisk.pricing.book import Book, Lot
from pathrisk.pricing.rate_claims import RateClaims
from pathrisk.products.terms import FLOW_KINDS, RateTerms
from pathrisk.risk.values import as_arrow

_CASHFLOWS = pa.schema(
    {
        "trade_id": pa.string(),
        "kind": pa.string(),
        "pay_date": pa.date32(),
        "time": pa.float64(),
        "accrual": pa.float64(),
        "rate": pa.float64(),
        "forecast": pa.bool_(),
        "amount": pa.float64(),
        "discount": pa.float64(),
        "present_value": pa.float64(),
    }
)
_FIT_COLUMNS = ("expiry", "tenor", "quoted_vol", "fitted_vol", "sigma")
_CALIBRATION = pa.schema({"trade_id": pa.string(), **dict.fromkeys(_FIT_COLUMNS, pa.float64())})


def flow_amounts(lot: Lot, market: Market) -> Floats:
    """Each flow of a lot of rate trades, as fixed or as forecast."""
    flows, bonds = lot.batch.terms.flows, ZeroBonds.of(lot.batch, market)
    return np.where(flows.weight == 0, flows.amount, bonds.present_values / bonds.discount)


def cashflows(book: Book) -> pa.Table:
    """The flows that rate trades hold outright, unpaid as of today, for whole positions."""
    parts = []
    for lot in book.valued:
        terms = lot.batch.terms
        if isinstance(terms, RateTerms) and terms.flows.held.any():
            bonds, held = ZeroBonds.of(lot.batch, book.market), np.flatnonzero(terms.flows.held)
            flows, rows = terms.flows.take(held), lot.batch.rows[terms.flow_spans.owners[held]]
            discount, present = bonds.discount[held], bonds.present_values[held]
            amount = flow_amounts(lot, book.market)[held]
            principal = flows.kind == FLOW_KINDS.index("principal")
            dates = book.market.today + np.round(flows.pay / DAY).astype("timedelta64[D]")
            columns = {
                "kind": Words(flows.kind, FLOW_KINDS),
                "pay_date": dates,
                "time": flows.pay,
                "accrual": np.where(principal, np.nan, flows.accrual),
                "rate": np.where(principal, np.nan, amount * flows.sign / flows.accrual),
                "forecast": flows.weight != 0,
                "amount": amount * book.quantity[rows],
                "discount": discount,
                "present_value": present * book.quantity[rows],
            }
            parts.append((rows, flows.pay, columns))
    return _by_trade(book, parts, _CASHFLOWS)


def calibrations(book: Book) -> pa.Table:
    """Each swaption vol that a trade's Hull-White was fitted to, and σ up to that expiry."""
    parts = []
    for lot in book.valued:
        if lot.batch.model == "hull_white" and (lot.batch.links.vols >= 0).any():
            with np.errstate(all="ignore"):
                fit, terms = RateClaims(lot.batch, book.market).fit, lot.batch.terms
            if fit is not None:
                kept, times = ~np.isnan(fit.quoted_vol), terms.rights.time
                figures = (times, fit.tenor, fit.quoted_vol, fit.fitted_vol, fit.sigma)
                columns = {name: f[kept] for name, f in zip(_FIT_COLUMNS, figures, strict=True)}
                parts.append((lot.batch.rows[terms.right_spans.owners[kept]], times[kept], columns))
    return _by_trade(book, parts, _CALIBRATION)


def _by_trade(
    book: Book, parts: list[tuple[Ints, Floats, dict[str, Any]]], schema: pa.Schema
) -> pa.Table:
    if not parts:
        return schema.empty_table()
    ids, tables = book.trades.table["trade_id"].cast(pa.string()), []
    for rows, _, columns in parts:
        arrays = {name: as_arrow(column) for name, column in columns.items()}
        tables.append(pa.table({"trade_id": ids.take(rows), **arrays}).cast(schema))
    rows, times = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    return pa.concat_tables(tables).take(np.argsort(rows + 1j * times, kind="stable"))
