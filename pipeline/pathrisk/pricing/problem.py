"""One trade as a process and some claims: the form that the general solvers take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.models.processes import Process
from pathrisk.solvers.claim import Claim


@dataclass(frozen=True)
class PricingProblem:
    """A trade's value is `numeraire` times the weighted sum of its claims and of `held`."""

    process: Process
    claims: list[tuple[float, Claim]]
    held: Callable[[Floats], Floats] | None = None
    """Flows known in closed form, as a function of the solver's state."""
    start: float = 0.0
    """The solver's state, where `held` needs it."""
    solver_states: Callable[[Floats], Floats] = lambda states: states
    numeraire: Callable[[Floats], Floats] = np.ones_like
    """A function of the solver's state: today, exp(-loading x)."""
    loading: float = 0.0
    roughness: float = 0.0
    """A bound on steps in the value, near this time, that a surface does not resolve."""
