"""Tables that show a valuation's working: its cash flows and its calibrations."""

from typing import Any

import numpy as np
import pyarrow as pa

from pathrisk.arrays import DAY, Floats, Ints, order_within
from pathrisk.book.book import Book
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
        "notional": pa.float64(),
    }
)
_FIT_COLUMNS = ("expiry", "tenor", "quoted_vol", "fitted_vol", "sigma")
_CALIBRATION = pa.schema(
    {
        "trade_id": pa.string(),
        **dict.fromkeys(_FIT_COLUMNS, pa.float64()),
        "parameter": pa.string(),
        "value": pa.float64(),
    }
)
_Part = tuple[Ints, Floats, dict[str, Any]]
"""Rows of the book, times to sort by, and columns."""


def cashflows(book: Book) -> pa.Table:
    """Unpaid flows that need no exercise, for whole positions."""
    parts: list[_Part] = []
    for batch in (group.batch for group in book.valued):
        if (flows := batch.terms.cash_flows(batch, book.market)) is None:
            continue
        rows = batch.rows[flows.trade]
        quantity = book.quantity[rows]
        columns = {name: getattr(flows, name) for name in _CASHFLOWS.names if hasattr(flows, name)}
        columns |= {
            "pay_date": book.market.today + np.round(flows.time / DAY).astype("timedelta64[D]"),
            "amount": flows.amount * quantity,
            "present_value": flows.amount * flows.discount * quantity,
            "notional": flows.notional * abs(quantity),
        }
        parts.append((rows, flows.time, columns))
    return _by_trade(book, parts, _CASHFLOWS)


def calibrations(book: Book) -> pa.Table:
    """Each quote that a trade's model was fitted to, and the model's vol up to that expiry. For a
    model that is fitted to a whole surface, each of its fitted parameters instead."""
    parts: list[_Part] = []
    for batch in (group.batch for group in book.valued):
        with np.errstate(all="ignore"):
            fit = batch.model.calibration(batch, book.market)
            fitted = batch.model.fitted_parameters(batch, book.market)
        if fitted is not None:
            named = {"parameter": fitted.parameter, "value": fitted.value}
            parts.append((batch.rows[fitted.trade], np.zeros(len(fitted.trade)), named))
        if fit is not None:
            columns = {name: getattr(fit, name) for name in _FIT_COLUMNS}
            parts.append((batch.rows[fit.trade], fit.expiry, columns))
    return _by_trade(book, parts, _CALIBRATION)


def _by_trade(book: Book, parts: list[_Part], schema: pa.Schema) -> pa.Table:
    if not parts:
        return schema.empty_table()
    rows, times = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    order = order_within(rows, times)
    ids = book.trades.table["trade_id"].cast(pa.string()).take(rows.take(order))
    others = [_column(field, parts, order) for field in schema.remove(0)]
    return pa.table([ids, *others], schema=schema)


def _column(field: pa.Field, parts: list[_Part], order: Ints) -> pa.Array:
    """It is null in the parts that lack it."""
    if all(isinstance(columns.get(field.name), np.ndarray) for *_, columns in parts):
        # numpy gathers several times faster than Arrow.
        joined = np.concatenate([columns[field.name] for *_, columns in parts])
        return pa.array(joined.take(order)).cast(field.type)
    pieces = [
        as_arrow(columns[field.name]) if field.name in columns else pa.nulls(len(rows))
        for rows, _, columns in parts
    ]
    return pa.concat_arrays([piece.cast(field.type) for piece in pieces]).take(order)
