"""How long this thread has spent in solvers, as against preparing their input."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_clock = threading.local()


def solver_seconds() -> float:
    return float(getattr(_clock, "seconds", 0.0))


@contextmanager
def in_solver() -> Iterator[None]:
    start = time.perf_counter()
    try:
        yield
    finally:
        _clock.seconds = solver_seconds() + time.perf_counter() - start
