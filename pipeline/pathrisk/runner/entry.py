"""The one function that Dask runs. The scheduler imports it too, so it imports next to nothing."""

import pickle
from typing import Any

from pathrisk.runner.fingerprint import require_same_code


def perform(code: dict[str, str], call: bytes) -> Any:
    """The call stays pickled until the code is known to match, since other code may misread it."""
    require_same_code(code)
    return pickle.loads(call)()
