"""What a model declares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar, Generic, TypeVar

import numpy as np

from pathrisk.arrays import Bools, Categorical, Floats, Ints
from pathrisk.market.kinds import FactorKind
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.dependencies import Dependencies, DependencyFinder
from pathrisk.pricing.instrument import EventTimes, Instrument
from pathrisk.pricing.problem import PricingProblem
from pathrisk.trades.statuses import Statuses

Kind = TypeVar("Kind", bound=Instrument)


@dataclass(frozen=True)
class Calibration:
    """One row for each quote that a trade was fitted to. `sigma` holds up to its expiry."""

    trade: Ints
    expiry: Floats
    tenor: Floats
    quoted_vol: Floats
    fitted_vol: Floats
    sigma: Floats


@dataclass(frozen=True)
class FittedParameters:
    """One row for each parameter that was fitted for a trade, named as the factor it stands for."""

    trade: Ints
    parameter: Categorical
    value: Floats


class Model(ABC, Generic[Kind]):
    """A word of the `model` column. An instance at the top of a file in `dynamics` registers it."""

    name: str
    parameters: Mapping[str, FactorKind] = MappingProxyType({})
    """Each is the factor `model/<owner>/<name>/<parameter>`."""
    owned_by_curve: ClassVar[bool] = False
    """The owner of its parameters is a curve, and not an underlying."""

    dimensions: ClassVar[int] = 1
    """The number of state variables, for one asset."""
    gaussian: ClassVar[bool] = False
    """Its process is one that the grid in several dimensions can step."""
    deterministic: ClassVar[bool] = False
    """Nothing in it is random, so there is nothing for a named solver to do."""
    batched: ClassVar[bool] = False
    """Compiled engines value its plain trades many at a time."""
    state_is_shift: ClassVar[bool] = False
    """Its state is a parallel shift of the curve, and no variable of its process."""
    strays_from_forwards: ClassVar[bool] = False
    """No later state has exactly today's forward curve, so a surface stores that value apart."""
    refits_with_spot: ClassVar[bool] = False
    """Its process is fitted to quotes that stay where they are when the spot moves."""
    fits_whole_surface: ClassVar[bool] = False
    """A few parameters are fitted to all of a trade's quoted vols at once. Other shifts hold them,
    and only another day's quotes refit them to its spot."""
    unread_remedy: ClassVar[str] = "shift those"
    """For a trade that takes its vol from parameters, where a shift of vols does not reach it."""
    discounts_itself: ClassVar[bool] = False
    """It reads no curve, so its trades have no rho."""

    tolerance: ClassVar[float] = 1e-6
    coarse_tolerance: ClassVar[float]
    """The default on an engine that samples, or has several dimensions."""
    vega_bump: ClassVar[float] = 1.0
    """How many times the usual bump its vol needs, to stand above a solver's noise."""
    rate_bump: ClassVar[float] = 1.0
    """Likewise for rates."""
    fit_seconds: ClassVar[float] = 0.0
    """Roughly what it takes to fit one underlying in one market."""
    least_seconds: ClassVar[float] = 0.0
    """And to value one trade, where even the plainest needs a grid."""
    most_states: ClassVar[int | None] = None
    """A limit on a surface's states, where each costs a solve."""

    @abstractmethod
    def market_data(
        self, finder: DependencyFinder, terms: Kind, found: Dependencies
    ) -> Dependencies:
        """What the instrument has `found`, with the factors that this model needs."""

    @abstractmethod
    def problem(
        self, trade: Batch[Kind], market: Market, time: float, shift: float | None = None
    ) -> PricingProblem:
        """One trade from `time` on. With a `shift`, the model starts afresh then, on the forward
        curve moved in parallel by that much."""

    @abstractmethod
    def state(self, batch: Batch[Kind], market: Market) -> Floats:
        """Today's value of what delta, gamma and surfaces refer to."""

    @abstractmethod
    def state_names(self, batch: Batch[Kind], market: Market) -> list[str]:
        """The factor that is each trade's state, or else words for it."""

    @abstractmethod
    def volatility(self, batch: Batch[Kind], market: Market) -> Floats:
        """A rough vol of the state. It only places a surface's nodes."""

    @abstractmethod
    def surface_states(self, batch: Batch[Kind], market: Market, count: int) -> Floats:
        """The states at which each trade's surface is stored. Today's is one of them."""

    def unshocked_states(self, batch: Batch[Kind], market: Market, grid: StateGrid) -> Floats:
        """The state at each of a grid's times, if the market does not move."""
        return self.state(batch, market)[grid.times.spans.owners]

    def shift_step(self, batch: Batch[Kind], market: Market) -> Floats:
        """The step for delta and gamma, where the state is a parallel shift."""
        return np.full(len(batch), 1e-3)

    def rebased(self, trade: Batch[Kind], market: Market, grid: StateGrid, time: float) -> Floats:
        """One trade's states in this market, where they were chosen in the grid's origin."""
        return np.asarray(grid.states[0])

    def knots(self, batch: Batch[Kind], market: Market, one_by_one: bool) -> EventTimes:
        """The times at which its coefficients jump, as far as a surface should follow them."""
        return EventTimes()

    def smile_strike(self, batch: Batch[Kind]) -> Floats | None:
        """The one strike at which each trade reads its vols, if there is only one."""
        return None

    def spot_move(self, batch: Batch[Kind], old: Market, new: Market) -> Floats:
        """The move that delta predicts a P&L from. A move of rates is left to rho."""
        return np.zeros(len(batch))

    def vol_move(self, batch: Batch[Kind], old: Market, new: Market) -> Floats | None:
        """The move of each trade's own vol, in units of vega. None takes its factors' mean."""
        return None

    def unread_vols(self, batch: Batch[Kind], market: Market) -> Ints:
        """The group of quoted vols that one might expect each trade to follow, but that this model
        does not read; -1 for none."""
        return np.full(len(batch), -1)

    def calibration(self, batch: Batch[Kind], market: Market) -> Calibration | None:
        return None

    def fitted_parameters(self, batch: Batch[Kind], market: Market) -> FittedParameters | None:
        return None

    def check_fit(self, batch: Batch[Kind], market: Market, statuses: Statuses) -> None:
        """Mark the trades whose quotes the process of `problem` does not reprice."""
        return

    def check_shift(self, batch: Batch[Kind], market: Market, statuses: Statuses) -> None:
        """Of what `remark` says today, that which makes a value imprecise in a shifted market."""
        return

    def remark(self, batch: Batch[Kind], market: Market, statuses: Statuses) -> None:
        """Note what a trade's value in today's market assumes or leaves out."""
        return

    def horizon(self, batch: Batch[Kind], market: Market) -> Floats:
        """The last time to which each trade reads a curve or a surface in this model."""
        return batch.terms.horizon

    def readers(self, batch: Batch[Kind], market: Market) -> Callable[[Market], Bools] | None:
        """A quick test of which trades may change in a market that differs only in its vols."""
        return None

    def linear_in_vols(
        self,
        batch: Batch[Kind],
        market: Market,
        revalue: Callable[[Ints, Market], Floats],
        bump: float,
    ) -> tuple[Bools, Callable[[Market], Floats]] | None:
        """The trades for which a fit to each bumped vol would cost too much, and their changes to
        first order. `revalue` values some rows. A `bump` in points stands above its noise."""
        return None

    def warnings(self, market: Market) -> list[str]:
        return []
