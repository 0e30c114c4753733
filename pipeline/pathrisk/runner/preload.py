"""Importing this does the slow start-up of a worker, once, in the process they are forked from."""

import gc

import pandas  # noqa: F401  Arrow imports it at its first conversion.
import pyarrow.parquet  # noqa: F401
from numba.core.registry import cpu_target

import pathrisk.runner.tasks  # noqa: F401
from pathrisk.runner.fingerprint import fingerprint

fingerprint()
cpu_target.target_context.refresh()
gc.freeze()
