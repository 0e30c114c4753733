"""End this process if some work takes too long. Nothing less stops a stuck compiled loop."""

import faulthandler
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

from numba.core import event

from pathrisk.solvers.fan_out import mapper

Call: TypeAlias = Callable[[], Any]
Share: TypeAlias = Callable[[Sequence[Call], Callable[[Call], Any]], list[Any]]
"""Runs some calls, using its second argument for those that stay on this worker."""

COMPILE_SECONDS = 600.0
"""The extra time allowed while numba compiles, which is no fault of a trade."""


class _Watchdog(event.Listener):  # type: ignore[misc]
    def __init__(self, seconds: float, sink: int, on_compile: Callable[[], None]) -> None:
        self._seconds, self._sink, self._on_compile = seconds, sink, on_compile
        self._depth = 0

    def wind(self) -> None:
        # This timer is a C thread, so it fires even if the work never releases the GIL.
        seconds = self._seconds + (COMPILE_SECONDS if self._depth else 0)
        faulthandler.dump_traceback_later(seconds, exit=True, file=self._sink)

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self.wind()
            self._on_compile()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.wind()


@contextmanager
def watched(seconds: float, share: Share, on_compile: Callable[[], None]) -> Iterator[None]:
    """Run work under a time limit, with `share` as the solvers' way to split a large job.

    Each part of such a job that ends shows that the work is not stuck, and renews the limit.
    """

    def here(call: Call) -> Any:
        watchdog.wind()
        result = call()
        watchdog.wind()
        return result

    def map_parts(function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
        return share([partial(function, part) for part in parts], here)

    with open(os.devnull, "wb") as sink:
        watchdog = _Watchdog(seconds, sink.fileno(), on_compile)
        token = mapper.set(map_parts)
        watchdog.wind()
        try:
            with event.install_listener("numba:compile", watchdog):
                yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            mapper.reset(token)
