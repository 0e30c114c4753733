"""Find the trades that may be quantos, since others have their underlying in another currency."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pathrisk.errors import Problem
from pathrisk.inputs.problems import warn
from pathrisk.trades.columns import FILE, REMARKS, ROW
from pathrisk.trades.table import Trades


def remark_on_currencies(trades: Trades) -> Trades:
    """An underlying's currency is that of its stock positions, or else of most of its trades."""
    currency = trades.categorical("currency")
    if len(set(currency.names) - {""}) < 2 or "underlying" not in trades:
        return trades
    underlying, width = trades.categorical("underlying"), len(currency.names)
    cells, size = underlying.codes * width + currency.codes, len(underlying.names) * width
    votes = 1.0 + len(trades) * trades.categorical("product").isin("stock")
    counts = np.bincount(cells, votes, size).reshape(-1, width)
    texts: list[str | None] = [None] * size
    for code in np.flatnonzero((counts > 0).sum(axis=1) > 1).tolist():
        name, own = underlying.names[code], counts[code]
        for mine in np.flatnonzero(own).tolist() if name else ():
            usual = int(np.argmax(np.where(np.arange(width) == mine, 0, own)))
            if own[usual] >= own[mine]:
                texts[code * width + mine] = (
                    f"other trades have {name} in {currency.names[usual]}, and this one has it in "
                    f"{currency.names[mine]}; its spot is not converted, so the value is wrong for "
                    "a quanto"
                )
    if not any(texts):
        return trades
    said = pa.array(texts, pa.string()).take(cells)
    if not len(rows := np.flatnonzero(said.is_valid().to_numpy(zero_copy_only=False))):
        return trades
    first, table = int(rows[0]), trades.table
    others = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
    file, row = (table[column][first].as_py() for column in (FILE, ROW))
    warn(Problem(f"{said[first]}{others}", file, row, "currency"))
    if REMARKS in trades:
        earlier, table = table[REMARKS].cast(pa.string()), table.drop_columns(REMARKS)
        said = pc.coalesce(pc.binary_join_element_wise(earlier, said, "; "), earlier, said)
    return Trades(table.append_column(REMARKS, said.dictionary_encode()))
