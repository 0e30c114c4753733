"""A run's inputs as files kept with it, and the checksums that identify them."""

import hashlib
import json
import re
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pathrisk.risk.run_inputs import RunInputs
from pathrisk.store.records import checksum
from pathrisk.trades.columns import FILE
from pathrisk.trades.table import Trades

SETTINGS = "inputs/settings.json"
QUOTES = "inputs/quotes.parquet"
ID_INDEX = "inputs/trade_index.bin"
"""Sorted little-endian uint64: the CRC-32 of a trade's id in the high half, its row in the low."""

_HASH_ROWS, _HASH_THREADS = 2**16, 4


def trades_key(batch: int) -> str:
    return f"inputs/trades/{batch:06d}.parquet"


def without_folders(inputs: RunInputs) -> RunInputs:
    """The same inputs with bare file names, so that moving the files does not make a new run."""
    table, settings = inputs.trades.table, inputs.settings
    if FILE in inputs.trades and table.num_rows:
        files = table[FILE].dictionary_encode().chunks
        bare = pa.chunked_array([_without_folder(chunk) for chunk in files])
        table = table.set_column(table.column_names.index(FILE), FILE, bare)
    code = {
        section: {name: c.model_copy(update={"file": _bare(c.file)}) for name, c in named.items()}
        for section, named in (("models", settings.models), ("payoffs", settings.payoffs))
    }
    return replace(inputs, trades=Trades(table), settings=settings.model_copy(update=code))


def checksums(inputs: RunInputs) -> dict[str, str]:
    """Of the content, whatever its chunks, its coding or the order of the quotes."""
    quotes = _plain(inputs.quotes.table).sort_by([("date", "ascending"), ("factor", "ascending")])
    return {
        "trades_sha256": _table_checksum(inputs.trades.table),
        "market_sha256": _table_checksum(quotes),
        "settings_sha256": checksum(inputs.settings.model_dump_json().encode()),
    }


def trade_files(first: int, trades: Trades, batch_size: int) -> Iterator[tuple[str, bytes]]:
    """Those of some whole batches, which begin at the row `first`."""
    for start in range(0, len(trades), batch_size):
        table = trades.table.slice(start, batch_size)
        yield trades_key((first + start) // batch_size), to_parquet(table)


def id_checks(trades: Trades) -> NDArray[np.uint32]:
    ids = trades.table["trade_id"].cast(pa.binary()).to_numpy()
    return np.fromiter(map(zlib.crc32, ids), np.uint32, len(ids))


def other_files(
    inputs: RunInputs, checks: Sequence[NDArray[np.uint32]]
) -> Iterator[tuple[str, bytes]]:
    """`checks` are the `id_checks` of all the trades, in order."""
    yield SETTINGS, inputs.settings.model_dump_json(indent=1).encode()
    yield QUOTES, to_parquet(inputs.quotes.table)
    halves = np.empty((len(inputs.trades), 2), "<u4")
    halves[:, 0] = np.arange(len(halves), dtype="<u4")
    np.concatenate(checks, out=halves[:, 1])
    keys = halves.view("<u8")[:, 0]
    keys.sort()
    yield ID_INDEX, keys.tobytes()


def id_key(trade_id: str) -> int:
    return zlib.crc32(trade_id.encode(errors="replace")) << 32


def to_parquet(table: pa.Table) -> bytes:
    import pyarrow.parquet as pq

    sink, plain = pa.BufferOutputStream(), _plain(table)
    # Dictionaries would take over a third of the time, and save nothing that zstd does not.
    pq.write_table(plain, sink, compression="zstd", use_dictionary=False, write_statistics=False)
    return bytes(sink.getvalue())


def from_parquet(data: bytes) -> pa.Table:
    import pyarrow.parquet as pq

    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)


def _bare(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def _without_folder(files: pa.DictionaryArray) -> pa.DictionaryArray:
    paths = files.dictionary.to_pylist()
    names = [_bare(path or "") or None for path in paths]
    if names == paths:
        return files
    return pa.array(names, pa.string()).dictionary_encode().take(files.indices)


def _is_coded(kind: pa.DataType) -> bool:
    return bool(pa.types.is_dictionary(kind) or pa.types.is_large_string(kind))


def _plain(table: pa.Table) -> pa.Table:
    """With text spelt out: a slice of a coded column would carry the whole dictionary."""
    fields = [(f.name, pa.string() if _is_coded(f.type) else f.type) for f in table.schema]
    return table.cast(pa.schema(fields)).combine_chunks()


def _table_checksum(table: pa.Table) -> str:
    digest = hashlib.sha256(json.dumps([table.column_names, table.num_rows]).encode())
    blocks = (table.slice(start, _HASH_ROWS) for start in range(0, table.num_rows, _HASH_ROWS))
    with ThreadPoolExecutor(_HASH_THREADS) as pool:
        for block in blocks:
            for content in pool.map(_column_content, block.columns):
                for data in content:
                    digest.update(data)
    return digest.hexdigest()


def _column_content(column: pa.ChunkedArray) -> list[Any]:
    """Each kind of content in turn, over all the chunks, which spares joining them."""
    if pa.types.is_list(column.type):
        lists = column.combine_chunks()
        valid, lists = np.packbits(lists.is_valid().to_numpy(False)), lists.drop_null()
        items = _column_content(pa.chunked_array([lists.flatten()]))
        return [valid, lists.value_lengths().to_numpy(), *items]
    if pa.types.is_dictionary(column.type) and any(c.dictionary.null_count for c in column.chunks):
        column = column.cast(pa.string())
    valid = np.concatenate([chunk.is_valid().to_numpy(False) for chunk in column.chunks])
    chunks = [_values(chunk) for chunk in column.chunks if chunk.null_count < len(chunk)]
    return [np.packbits(valid), *chain.from_iterable(zip(*chunks, strict=True))]


def _values(array: pa.Array) -> list[Any]:
    """The values alone. Arrow's own buffers also hold padding, and anything at all under nulls."""
    values = array.drop_null() if array.null_count else array
    if _is_coded(values.type):
        values = values.cast(pa.string())
    if pa.types.is_string(values.type):
        _, offsets, text = values.buffers()
        ends = np.frombuffer(offsets, np.int32, len(values) + 1, 4 * values.offset)
        return [np.diff(ends), text[int(ends[0]) : int(ends[-1])]]
    return [values.to_numpy(zero_copy_only=False)]
