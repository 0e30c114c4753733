"""What every engine declares, and what it returns. All figures are for one unit of a trade."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.discretisations import Discretisations, adaptive
from pathrisk.pricing.instrument import Instrument
from pathrisk.trades.statuses import Statuses

Kind = TypeVar("Kind", bound=Instrument)


@dataclass
class BatchValuation:
    value: Floats
    error: Floats
    delta: Floats
    gamma: Floats
    discretisation: Discretisations
    """Given back to the engine, it repeats the same grid or paths, with no error estimate."""
    statuses: Statuses
    slope_errors: dict[int, tuple[float, float]] = field(default_factory=dict)
    """By row, bounds on the errors of a delta and a gamma that come from sampling."""

    @classmethod
    def blank(cls, size: int) -> Self:
        value, error, delta, gamma = np.full((4, size), np.nan)
        return cls(value, error, delta, gamma, adaptive(size), Statuses(size))

    @classmethod
    def exact(cls, value: Floats, error: Floats, delta: Floats, gamma: Floats) -> Self:
        return cls(value, error, delta, gamma, adaptive(len(value)), Statuses(len(value)))

    def absorb(self, part: "BatchValuation", rows: Ints) -> None:
        for name in ("value", "error", "delta", "gamma"):
            getattr(self, name)[rows] = getattr(part, name)
        # Indexing copies records field by field, where `put` and `take` copy them whole.
        self.discretisation.put(rows, part.discretisation)
        self.statuses.absorb(part.statuses, rows)
        self.slope_errors |= {int(rows[row]): each for row, each in part.slope_errors.items()}


@dataclass
class GridValues:
    """Values and errors with a row for each of a grid's times."""

    values: Floats
    errors: Floats
    discretisation: Discretisations
    boundary: Floats = field(default_factory=lambda: np.empty(0))
    """By time, the state at which exercise begins; NaN where there is none."""
    messages: dict[int, str] = field(default_factory=dict)
    moves: Floats = field(default_factory=lambda: np.empty(0))
    """What the last refinement added to the values, where an engine keeps that."""
    ran_out: set[int] = field(default_factory=set)
    """The rows that stopped short of their tolerance for want of budget."""

    @classmethod
    def blank(cls, grid: StateGrid) -> Self:
        values, errors = np.full((2, len(grid.times.values), grid.states.shape[1]), np.nan)
        return cls(values, errors, adaptive(len(grid.times)), values[:, 0].copy())

    def absorb(self, part: "GridValues", grid: StateGrid, rows: Ints) -> None:
        items = grid.times.spans.take(rows)[1]
        self.values[items], self.errors[items] = part.values, part.errors
        self.boundary[items] = part.boundary if len(part.boundary) else np.nan
        self.discretisation.put(rows, part.discretisation)
        self.messages |= {int(rows[row]): text for row, text in part.messages.items()}
        self.ran_out |= {int(rows[row]) for row in part.ran_out}


FirstOrder: TypeAlias = Callable[[Market], Floats]
"""Values in a nearby market, to first order and up to a constant."""


class Engine(ABC, Generic[Kind]):
    """Values one kind of terms by one method."""

    name: ClassVar[str]
    """As the `solver` column of results shows it."""
    coarse = False
    """It is sampled or has several dimensions: looser tolerance, larger bumps."""
    one_by_one = False
    """It takes a solve for each trade and time, so its surfaces have few nodes."""
    shares_states = False
    """One solve gives the value at many spots, for little more than the cost of one."""

    @classmethod
    @abstractmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        """The trades that it can value."""

    @classmethod
    def suits(cls, batch: Batch[Kind], market: Market) -> Bools | bool:
        """Of those, the trades that it should value when no solver is named."""
        return True

    @classmethod
    def kept_apart(cls, batch: Batch[Kind]) -> Bools | bool:
        """Trades to be valued in a batch of their own, so that they do not slow the others."""
        return False

    @classmethod
    def default_tolerance(cls, batch: Batch[Kind]) -> float:
        return batch.model.coarse_tolerance if cls.coarse else batch.model.tolerance

    @property
    def bump_sizes(self) -> tuple[float, float]:
        """In vol points and basis points: large enough to stand above its noise, and no larger."""
        return (1.0, 10.0) if self.coarse else (0.25, 5.0) if self.one_by_one else (0.02, 0.5)

    @abstractmethod
    def value(
        self, batch: Batch[Kind], market: Market, discretisation: Discretisations
    ) -> BatchValuation:
        """Today's values. An adaptive `discretisation` refines until the tolerance is met."""

    @abstractmethod
    def on_grid(
        self, batch: Batch[Kind], market: Market, grid: StateGrid, discretisation: Discretisations
    ) -> GridValues:
        """Values at other states and later times, along today's forward rates and vols."""

    def refit_slopes(
        self, batch: Batch[Kind], market: Market, discretisation: Discretisations
    ) -> tuple[Floats, Floats]:
        """What a model that `refits_with_spot` adds to the delta and gamma of `value`."""
        return np.zeros(len(batch)), np.zeros(len(batch))

    def check_fit(self, batch: Batch[Kind], market: Market, statuses: Statuses) -> None:
        """What `value` says of the model's fit, for those who call `on_grid` in its place."""
        batch.model.check_fit(batch, market, statuses)

    def for_bumps(self, discretisation: Discretisations) -> Discretisations:
        """That for both sides of a central difference, in which errors mostly cancel."""
        return discretisation

    def noisy(self, batch: Batch[Kind]) -> Bools:
        """The trades whose bumped values may differ by noise as much as by the bump."""
        return np.zeros(len(batch), bool)

    def noisy_theta(self, batch: Batch[Kind], market: Market) -> Bools:
        """The trades whose value tomorrow may differ by such noise, even if no bump's does."""
        return np.zeros(len(batch), bool)

    def first_order(
        self, batch: Batch[Kind], market: Market, moved: Bools, discretisation: Discretisations
    ) -> FirstOrder | None:
        """A shortcut for small changes of the `moved` factors, if the engine has one."""
        return None


def differences(values: Floats, step: Floats) -> tuple[Floats, Floats]:
    """First and second derivatives from the columns for -step, 0 and +step."""
    down, level, up = values.T
    return (up - down) / (2 * step), (up - 2 * level + down) / step**2
