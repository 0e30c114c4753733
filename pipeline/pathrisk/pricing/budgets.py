"""Which trades have a budget of work, and what a trade says when it runs out."""

import math
from typing import Any

import numpy as np

from pathrisk.pricing.batch import Batch
from pathrisk.pricing.discretisations import Discretisations
from pathrisk.settings import MonteCarlo
from pathrisk.solvers.budget import FEWER, FEWEST_PATHS

DEFAULT_WORK = 3.0
"""For a trade with its Greeks. It leaves a margin below five seconds for what is not counted."""
SURFACE_BUDGETS = 5
"""A surface that takes many solves has so many budgets for them all, at each of its parameters."""
_DEFAULT_PATHS = MonteCarlo().max_paths
RAN_OUT = "it used up its budget of work, so raise work_budget for a smaller error"
SURFACE_RAN_OUT = "its surface used up its budget of work, so raise work_budget for sharper queries"


def allowance(batch: Batch[Any], default_tolerance: float) -> float:
    """The work of each trade. Whoever asks for a solver, for more accuracy or for more paths has
    chosen to wait."""
    settings = batch.settings
    more_paths = settings.monte_carlo.max_paths > _DEFAULT_PATHS
    if batch.named_solver or batch.tolerance < default_tolerance or more_paths:
        return math.inf
    return DEFAULT_WORK * settings.work_budget


def with_fewer_paths(given: Discretisations, fewest: int = FEWEST_PATHS) -> Discretisations:
    """Where the budget is tight, even the fewest paths are halved."""
    few, thrifty = given.copy(), given["thrift"] > 0
    for name in ("paths", "lead_paths"):
        paths = given[name]
        least = np.where(thrifty, np.minimum(paths // 2, FEWEST_PATHS), np.minimum(paths, fewest))
        few[name] = np.maximum(paths // FEWER, least)
    return few
