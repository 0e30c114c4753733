"""Every task is `pickle.loads(packed(call))`.

A task that named one of our functions would crash a worker that lacks it, again and again, before
the task began. This way the failure is the task's own, and the scheduler needs no pathrisk.
"""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from pathrisk.runner.fingerprint import fingerprint, require_same_code


def packed(call: Callable[[], Any]) -> bytes:
    """Bytes whose unpickling checks the code, makes the call and gives its result."""
    return pickle.dumps(_Task(cloudpickle.dumps(call)))


def perform(code: dict[str, str], call: bytes) -> Any:
    """The call stays pickled until the code is known to match, since other code may misread it."""
    require_same_code(code)
    return pickle.loads(call)()


@dataclass(frozen=True)
class _Task:
    call: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return perform, (fingerprint(), self.call)
