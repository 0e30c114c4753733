"""Importing this does the slow start-up of a worker, once, in the process they are forked from."""

import gc
from importlib import import_module

from pathrisk.runner.fingerprint import fingerprint

# Imports make much that lasts and little garbage, so collecting meanwhile only costs time.
gc.disable()
fingerprint()
for _module in ("pandas", "pyarrow.parquet", "pathrisk.runner.passes", "pathrisk.runner.tasks"):
    import_module(_module)
_context = import_module("numba.core.registry").cpu_target.target_context
import_module("numba.core.runtime").rtsys.initialize(_context)
# A worker will need the compiler if none has warmed up with this code and this cache.
if import_module("pathrisk.compiling").read_cached("pathrisk.risk.job", "writable") is None:
    _context.refresh()
gc.freeze()
# At the usual threshold, what compiling leaves behind is looked over again and again.
gc.set_threshold(100_000)
gc.enable()
