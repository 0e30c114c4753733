"""Compile kernels with numba, into a cache that cannot go stale.

numba keys its cache by one file's date, so it serves old code after a callee elsewhere changes,
and it raises where the package's folder is read-only. Here each module caches into a per-user
folder named by a hash of its source and of all the package's sources that it imports.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (pathrisk[\w.]*) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is serial and releases the GIL."""
    folder = cache_folder(function.__module__)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return _compile(function, cache=folder is not None)
    finally:
        numba.config.CACHE_DIR = users_folder


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. With no Python wrapper it compiles faster."""
    return _compile(function, no_cpython_wrapper=True)


def inner(function: Function) -> Function:
    """A helper that allocates nothing, and so need not count references to its arrays."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


@contextmanager
def announcing(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if anything has to be compiled within the block."""

    class Listener(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                announce()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _compile(function: Function, **options: bool) -> Function:
    # Only fused multiply-add is allowed: full fast-math would drop the tests for NaN.
    compiler = numba.njit(
        nogil=True, fastmath={"contract"}, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    return cast(Function, compiler(function))


@cache
def cache_folder(module: str) -> Path | None:
    """Where a module's compiled code is kept, or None if no folder can be written."""
    digest = hashlib.sha256(numba.__version__.encode())
    for name in sorted(_imported(module, set())):
        digest.update(_source(name).encode())
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(os.environ.get("PATHRISK_CACHE") or Path(home) / "pathrisk")
        folder = root / f"{module.rpartition('.')[2]}-{digest.hexdigest()[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _imported(module: str, found: set[str]) -> set[str]:
    found.add(module)
    for name in _IMPORT.findall(_source(module)):
        if name not in found:
            _imported(name, found)
    return found


@cache
def _source(module: str) -> str:
    path = _SOURCE_ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.exists() else ""
