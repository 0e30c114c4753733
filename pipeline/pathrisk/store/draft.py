"""A run that is being written.

Files are created exclusively, so a late or second writer of a batch changes nothing. A file is
replaced only if it differs and no receipt vouches for it: it is then left from a crash.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from itertools import chain
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathrisk.risk.layout import BatchResult, Layout
from pathrisk.risk.run_inputs import RunInputs
from pathrisk.store.files import DamageError, Files
from pathrisk.store.hierarchy import Hierarchy
from pathrisk.store.kept_inputs import id_checks, other_files, to_parquet, trade_files
from pathrisk.store.locations import open_files
from pathrisk.store.locks import LOCK
from pathrisk.store.records import (
    INPUTS,
    METADATA,
    PLAN,
    ROOT,
    SUMMARY,
    Receipt,
    RunPlan,
    checksum,
    seal,
    unseal,
)
from pathrisk.store.run_folder import RunFolder, table_key
from pathrisk.trades.delegation import over_slices
from pathrisk.trades.table import Trades

_Written: TypeAlias = dict[str, tuple[int, str]]

_FILE_THREADS = 4


class Draft(RunFolder):
    @classmethod
    def begin(cls, files: Files, plan: RunPlan) -> Self:
        """Start a run, or take up the one in this folder with the plan it already has."""
        record = seal(asdict(plan))
        if not files.create(PLAN, record):
            try:
                return cls(files)
            except DamageError:
                # Without their plan, the batches here cannot be trusted to fit together.
                files.delete(files.sizes("receipts"))
                files.write(PLAN, record)
        return cls(files)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self.path,)

    def write_inputs(
        self, inputs: RunInputs, layout: Layout, measure: Callable[[Trades], Any] = len
    ) -> list[Any]:
        """Returns `measure` of each slice of the trades, which is taken where it is written."""
        rows = self.plan.batch_size
        if self.sound(INPUTS) is not None:
            return over_slices(partial(_measured, measure), inputs.trades, rows)
        found = over_slices(partial(self._write_trades, measure), inputs.trades, rows)
        written, keys, measures = zip(*found, strict=True)
        if None not in written:
            shards = self._hierarchy(layout).coordinate_shards()
            promised = dict(chain.from_iterable(each.items() for each in written))
            self.commit(INPUTS, chain(other_files(inputs, keys), shards), promised=promised)
        return list(measures)

    def _write_trades(
        self, measure: Callable[[Trades], Any], first: int, trades: Trades
    ) -> tuple[_Written | None, NDArray[np.uint32], Any]:
        written = self._put(INPUTS, trade_files(first, trades, self.plan.batch_size))
        return written, id_checks(trades), measure(trades)

    def finished_batches(self) -> dict[int, Receipt]:
        """The batches whose files all match their receipt. Other receipts are withdrawn."""
        present = self.files.sizes("receipts")
        claimed = [b for b in range(self.plan.batch_count) if Receipt.key(b) in present]
        with ThreadPoolExecutor(_FILE_THREADS) as pool:
            receipts = zip(claimed, pool.map(self.sound, claimed), strict=True)
            return {batch: receipt for batch, receipt in receipts if receipt}

    def has(self, name: str | int) -> bool:
        return self.files.size(Receipt.key(name)) is not None

    def write_batch(
        self, batch: int, layout: Layout, result: BatchResult, notes: Callable[[], dict[str, Any]]
    ) -> None:
        """Write a batch's files, and then its receipt with what `notes` returns by then."""

        def contents() -> Iterator[tuple[str, bytes]]:
            ids = np.array(self._batch_trades(batch)["trade_id"].to_pylist(), object)
            yield from self._hierarchy(layout).batch_shards(batch, ids, result.arrays)
            for name, table in result.tables.items():
                # The first batch keeps even an empty table, for its columns.
                if table.num_rows or batch == 0:
                    yield table_key(name, batch), to_parquet(table)

        self.commit(batch, contents(), notes)

    def column(self, layout: Layout, variable: str) -> NDArray[Any]:
        """A variable of the root group, once every batch is written."""
        array, batches = self._hierarchy(layout).array("", variable), range(self.plan.batch_count)
        shards = (self.receipt(batch).fetch(self.files, array.key(batch)) for batch in batches)
        return np.concatenate([array.decode_shard(shard) for shard in shards])[: self.size]

    def publish(
        self,
        layout: Layout,
        attrs: dict[str, Any],
        summary: dict[str, Any],
        other_nodes: dict[str, dict[str, Any]] | None = None,
    ) -> None:
        """Make the run visible, all at once. If another driver is first, its run stands."""
        documents = self._hierarchy(layout).documents(attrs, other_nodes)
        root = documents.pop(ROOT)
        if self.sound(METADATA, unwritten=ROOT) is None:
            self.commit(METADATA, documents.items(), promised={ROOT: (len(root), checksum(root))})
        if not self.files.create(SUMMARY, seal(summary)) and not self._summarises(summary):
            self.files.write(SUMMARY, seal(summary))
        self.sweep(keep=[LOCK])
        self.files.create(ROOT, root)

    def _summarises(self, summary: dict[str, Any]) -> bool:
        """Whether the summary left by a rival, or by a driver killed at the last, is still true."""
        try:
            return unseal(self.files, SUMMARY).get("status") == summary.get("status")
        except DamageError:
            return False

    def _hierarchy(self, layout: Layout) -> Hierarchy:
        return Hierarchy(layout, self.size, self.plan.batch_size)

    def commit(
        self,
        name: str | int,
        contents: Iterable[tuple[str, bytes]],
        notes: Callable[[], dict[str, Any]] = dict,
        promised: _Written | None = None,
    ) -> None:
        """Write some files and then their receipt, which also vouches for those `promised`."""
        if self.has(name) or (written := self._put(name, contents)) is None:
            return
        receipt = Receipt(str(name), self.plan.digest, (promised or {}) | written, notes())
        self.files.create(Receipt.key(name), receipt.encode())

    def _put(self, name: str | int, contents: Iterable[tuple[str, bytes]]) -> _Written | None:
        """None if a rival's receipt has come to vouch for a file that differs."""
        written, stored = {}, []
        # A write is mostly a wait for the disk or for S3, in which the next file can be encoded.
        with ThreadPoolExecutor(_FILE_THREADS) as pool:
            for key, data in contents:
                written[key] = len(data), checksum(data)
                stored.append(pool.submit(self._store, name, key, data))
                if len(stored) > _FILE_THREADS and not stored[-_FILE_THREADS - 1].result():
                    return None
        return written if all(each.result() for each in stored) else None

    def _store(self, name: str | int, key: str, data: bytes) -> bool:
        if not self.files.create(key, data) and self.files.read(key) != data:
            if self.has(name):
                return False
            self.files.write(key, data)
        return True

    def sound(self, name: str | int, unwritten: str = "") -> Receipt | None:
        """A receipt, if its files all match it. Otherwise it is withdrawn."""
        if not self.has(name):
            return None
        try:
            receipt = self._receipt(name)
            for key in receipt.files.keys() - {unwritten}:
                receipt.check(self.files, key)
        except DamageError:
            self.files.delete([Receipt.key(name)])
            return None
        return receipt


def _reopened(path: str) -> Draft:
    return Draft(open_files(path))


def _measured(measure: Callable[[Trades], Any], _: int, trades: Trades) -> Any:
    return measure(trades)
