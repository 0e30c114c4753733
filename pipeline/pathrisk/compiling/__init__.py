"""Mark functions for numba to compile. Kernels are compiled on first use, and kept in a cache."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from numba.core import event

from pathrisk.compiling.borrowing import borrowed
from pathrisk.compiling.cache import cache_folder, cache_root, read_cached, write_cached
from pathrisk.compiling.dispatching import Helper, Kernel
from pathrisk.compiling.turns import Busy, not_waiting

__all__ = [
    "Busy",
    "announcing",
    "borrowed",
    "cache_folder",
    "cache_root",
    "helper",
    "inner",
    "kernel",
    "not_waiting",
    "read_cached",
    "write_cached",
]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    # Only fused multiply-add is allowed: full fast-math would drop the tests for NaN.
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is serial and releases the GIL."""
    return cast(Function, Kernel(function, {}, dict(_OPTIONS)))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It becomes machine code as a part of them."""
    return cast(Function, Helper(function, {}, dict(_HELPER_OPTIONS)))


def inner(function: Function) -> Function:
    """A helper that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, Helper(function, {}, _HELPER_OPTIONS | {"_nrt": False}))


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
