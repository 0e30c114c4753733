"""Batch risk pipeline on Green function and Monte Carlo solvers, Dask and Zarr.

`price` values trades in this process. `run` values a whole workflow on a Dask cluster and stores
the results, and `open_run` opens them again.

The names in `__all__` and in `pathrisk.paper` are the public API. Other modules may change.

The examples in the docstrings assume `import pathrisk`, and a working folder that was prepared with
`pathrisk.init(".")` and `pathrisk.run("workflows/nightly.toml")`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pathrisk.errors import InputError, PathriskError, PathriskWarning, PricingError

if TYPE_CHECKING:
    from pathrisk.api.checking import check
    from pathrisk.api.implying import ImpliedMarket, imply
    from pathrisk.api.operations import prune, run, runs, verify
    from pathrisk.api.pricing import price
    from pathrisk.api.runs import Run, open_run, trade_history
    from pathrisk.api.samples import init
    from pathrisk.custom import solve
    from pathrisk.models.processes import Diffusion

__version__ = "0.2.0"

__all__ = [
    "Diffusion",
    "ImpliedMarket",
    "InputError",
    "PathriskError",
    "PathriskWarning",
    "PricingError",
    "Run",
    "check",
    "imply",
    "init",
    "open_run",
    "price",
    "prune",
    "run",
    "runs",
    "solve",
    "trade_history",
    "verify",
]

# Each name is imported when first used, so that a command pays only for what it needs.
_HOMES = {
    "api.checking": ("check",),
    "api.implying": ("ImpliedMarket", "imply"),
    "api.operations": ("prune", "run", "runs", "verify"),
    "api.pricing": ("price",),
    "api.runs": ("Run", "open_run", "trade_history"),
    "api.samples": ("init",),
    "custom": ("solve",),
    "models.processes": ("Diffusion",),
}


def __getattr__(name: str) -> Any:
    if name == "paper":
        return import_module("pathrisk.paper")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"pathrisk.{module}"), name)
    raise AttributeError(f"module 'pathrisk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "paper"]
