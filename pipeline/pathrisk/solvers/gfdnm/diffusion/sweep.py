"""One backward sweep of a claim, on one mesh."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from pathrisk.arrays import Bools, Floats
from pathrisk.solvers.claim import Claim, Event, KnockOut, Payoff
from pathrisk.solvers.gfdnm.diffusion.basis import Basis
from pathrisk.solvers.gfdnm.diffusion.checked import finite
from pathrisk.solvers.gfdnm.diffusion.green import (
    Generator,
    SteadySteps,
    product,
    step_american,
    step_varying,
)
from pathrisk.solvers.gfdnm.diffusion.kinks import find_crossings
from pathrisk.solvers.gfdnm.diffusion.mesh import place_edges
from pathrisk.solvers.gfdnm.diffusion.problem import GridProblem, Stop, continuous_barriers, fires

Value: TypeAlias = Callable[[Floats], Floats]

_PER_STOP = 3e-5
_PROJECTION, _BOUNDARY, _GENERATOR = (1e-4, 3e-7), (2e-4, 1e-6), (1.2e-4, 5e-7)
_AMERICAN_STEP, _VARYING_STEP = (2e-5, 3e-7), (7e-4, 7e-6)
"""The work of each, as measured: a fixed part, and a part for each node."""


def american_payoff(claim: Claim) -> Payoff | None:
    return claim.events[-1].exercise if claim.american else None


def value_before(stop: Stop, after: Value, states: Floats) -> Floats:
    """The value just ahead of a stop, given the value `after` it."""
    values = after(states)
    for event in reversed(stop.events):
        if event.exercise is not None:
            values = np.maximum(values, finite("payoff", event.exercise, states))
        for trigger in reversed(event.triggers):
            values = np.where(
                fires(trigger, states), finite("payoff", trigger.payoff, states), values
            )
        if event.cash is not None:
            values = values + finite("payoff", event.cash, states)
    for barrier in stop.barriers:
        values = np.where(barrier.reached_by(states), barrier.rebate, values)
    return values


class Period(NamedTuple):
    """From one stop back to the one before."""

    earlier: Stop
    later: Stop
    kinked: Stop
    """The next stop at which something happens."""
    barriers: list[KnockOut]
    """Those that are watched throughout."""

    @property
    def length(self) -> float:
        return self.later.time - self.earlier.time


class BackwardSweep:
    """Each level is finer and wider than the one before."""

    layers = 1

    def __init__(self, problem: GridProblem, level: int) -> None:
        self.problem, self.level, self.anytime = problem, level, american_payoff(problem.claim)
        degree, self.fineness = (8, 1.4**level) if self.anytime is None else (4, 2 * 1.6**level)
        edges = place_edges(problem.domain, problem.needs, 5.5 + 0.5 * level, self.fineness)
        self.basis = Basis(edges, degree, problem.rough)
        self.work = 0.0
        self._reading, self._coefficients = math.nan, np.zeros((3, len(self.basis.cell_nodes)))
        self._checks: dict[tuple[int, ...], tuple[Floats, Floats]] = {}
        self._exercised = np.zeros(len(self.basis.nodes), bool)
        self._bands: dict[bytes, Floats] = {}
        self._steps: dict[tuple[bytes, int, int], SteadySteps] = {}

    def count(self, cost: tuple[float, float], times: int = 1) -> None:
        self.work += times * (cost[0] + cost[1] * len(self.basis.nodes))

    def varying_work(self) -> float:
        """What the periods with changing coefficients would take."""
        steps = (self.step_count(p) for p in self.periods() if not p.later.steady)
        each = _VARYING_STEP if self.anytime is None else _GENERATOR
        return self.layers * sum(steps) * (each[0] + each[1] * len(self.basis.nodes))

    def periods(self) -> Iterator[Period]:
        """From the last to the first."""
        stops, claim = self.problem.stops, self.problem.claim
        kinked = stops[-1]
        for earlier, stop in zip(stops[-2::-1], stops[:0:-1], strict=True):
            kinked = stop if stop.events or stop.barriers or stop.dividend else kinked
            yield Period(earlier, stop, kinked, continuous_barriers(claim, earlier.time))

    def run(self) -> Floats:
        """The values at the nodes, with a row for each stop that asks for them."""
        values, found = [np.zeros(len(self.basis.nodes))] * self.layers, []
        for period in self.periods():
            if (stop := period.later).events or stop.dividend:
                # The exercise boundary may jump here, so the last one is no guide.
                self._exercised[:] = False
            if stop.events or stop.barriers or stop.dividend:
                values = self.cross(stop, values)
            values = self.step(period, values)
            if period.earlier.asked:
                found.append(values[0])
        return np.array(found[::-1])

    def cross(self, stop: Stop, values: list[Floats]) -> list[Floats]:
        """Takes nodal values back over a stop, integrating exactly across every kink and jump."""
        if not (stop.events or stop.dividend):
            band, paid = self.check(stop)
            return [product(1.0, band, values[0]) + paid]
        before, cuts = self.before(stop, values[0])
        if stop.dividend:
            # The drop may carry the state over a barrier.
            watched = continuous_barriers(self.problem.claim, stop.time)
            before = partial(value_before, Stop(stop.time, [], watched), before)
        return [self.project(stop, before, cuts, exercisable=True)]

    def check(self, stop: Stop) -> tuple[Floats, Floats]:
        """A look at the barriers is the same map on every date: a band, and what a hit pays.

        An American that survives is already worth its exercise, so only a hit needs that test.
        """
        if (key := tuple(map(id, stop.barriers))) not in self._checks:
            paid: Value = partial(value_before, stop, np.zeros_like)
            cuts, anytime = self.cuts(stop), self.anytime
            if anytime is not None:
                cuts.append(self.problem.kinks[id(anytime)])
                cuts.append(_boundary(anytime, paid, self.basis, cuts))
                paid = partial(value_before, Stop(0.0, [Event(0.0, exercise=anytime)]), paid)
            hit, breaks = partial(_reached, stop.barriers), np.concatenate(cuts)
            self._checks[key] = (
                self.basis.masking(lambda x: ~hit(x), breaks),
                self.basis.project(lambda x: np.where(hit(x), paid(x), 0.0), breaks),
            )
        return self._checks[key]

    def step(self, period: Period, values: list[Floats]) -> list[Floats]:
        return [self.step_layer(period, values[0], period.barriers)]

    def cuts(self, stop: Stop) -> list[Floats]:
        """The barriers, and where the stop's payoffs and triggers break."""
        levels = np.array([barrier.level for barrier in self.problem.claim.knock_outs], np.float64)
        parts = (part for event in stop.events for part in (*event.payoffs, *event.triggers))
        return [levels, *(self.problem.kinks[id(part)] for part in parts)]

    def before(self, stop: Stop, values: Floats) -> tuple[Value, list[Floats]]:
        """The value ahead of a stop's events, and the states between which it is smooth."""
        after, cuts = partial(self.basis.evaluate, values), self.cuts(stop)
        for index, event in enumerate(stop.events):
            if event.exercise is not None:
                held = partial(value_before, Stop(stop.time, stop.events[index + 1 :]), after)
                cuts.append(_boundary(event.exercise, held, self.basis, cuts))
                self.count(_BOUNDARY)
        return partial(value_before, stop, after), cuts

    def project(
        self, stop: Stop, value: Value, cuts: list[Floats], exercisable: bool = False
    ) -> Floats:
        """Nodal values ahead of the stop's dividend, and of any American right just before it."""
        basis, anytime = self.basis, self.anytime
        self.count(_PROJECTION)
        if stop.dividend:
            value = partial(_cum_dividend, value, stop.dividend, basis.edges[0])
            cuts = [cut + stop.dividend for cut in (*cuts, basis.edges)]
        if exercisable and anytime is not None and stop.may_lower:
            cuts = [*cuts, self.problem.kinks[id(anytime)]]
            cuts.append(_boundary(anytime, value, basis, cuts))
            self.count(_BOUNDARY)
            right = Stop(stop.time, [Event(stop.time, exercise=anytime)])
            value = partial(value_before, right, value)
        return basis.project(value, np.concatenate(cuts))

    def step_layer(
        self,
        period: Period,
        values: Floats,
        barriers: list[KnockOut],
        trail: list[Floats] | None = None,
    ) -> Floats:
        """Back over a period. A `trail` gets an American's values at each of its steps."""
        earlier, stop, _, _ = period
        basis, dead = self.basis, self.beyond(barriers)
        for barrier in barriers:
            values = np.where(barrier.reached_by(basis.nodes), barrier.rebate, values)
        generator, count = self.generator(period, dead), self.step_count(period)
        self.work += _PER_STOP
        if self.anytime is not None:
            self.count(_AMERICAN_STEP, count * self.layers + 1)
            self.count(_GENERATOR, 0 if stop.steady else count * self.layers)
            floor = self.floor
            values = np.where(dead | stop.may_lower, np.maximum(values, floor), values)
            times = self.exercise_times(period)
            return step_american(values, generator, times, floor, self._exercised, trail)
        if not stop.steady:
            self.count(_VARYING_STEP, count)
            return step_varying(values, generator, np.linspace(stop.time, earlier.time, count + 1))
        key = dead.tobytes(), round(period.length * 1e12), count
        if key not in self._steps:
            self._steps[key] = SteadySteps(generator(stop.time), period.length, count)
        steps = self._steps[key]
        values = steps.back(values)
        self.work, steps.work = self.work + steps.work, 0.0
        return values

    def step_count(self, period: Period) -> int:
        earlier, stop, kinked, _ = period
        if self.anytime is not None:
            by_time = math.sqrt(kinked.time - earlier.time) - math.sqrt(kinked.time - stop.time)
            far, near = (math.sqrt(max(kinked.clock - s.clock, 0.0)) for s in (earlier, stop))
            share = max(by_time / math.sqrt(self.problem.stops[-1].time), far - near)
            return math.ceil(16 * share + 0.999) << self.level
        # Every level takes more steps in every period, or comparing two would miss their error.
        by_variance = (stop.clock - earlier.clock) / (kinked.clock - earlier.clock + 1e-12)
        fewest = math.ceil(3.999 * max(period.length / (kinked.time - earlier.time), by_variance))
        return max(math.ceil(fewest * self.fineness), self.level + 1)

    @cached_property
    def floor(self) -> Floats:
        assert self.anytime is not None
        return _floor(self.anytime, self.problem.kinks[id(self.anytime)], self.basis)

    def beyond(self, barriers: list[KnockOut]) -> Bools:
        return _reached(barriers, self.basis.nodes)

    def exercise_times(self, period: Period) -> Floats:
        """The boundary moves as the root of the time to go, so steps are even in that root."""
        earlier, stop, kinked, _ = period
        near, far = (math.sqrt(kinked.time - each.time) for each in (stop, earlier))
        count = self.step_count(period)
        return kinked.time - (near + (far - near) / count * np.arange(count + 1.0)) ** 2

    def generator(self, period: Period, dead: Bools) -> Generator:
        """Daily checks repeat a few periods many times, so their matrices are kept."""
        at = partial(_generator, self.problem, self.basis, dead)
        if not period.later.steady:
            return at
        if (reading := period.later.reading) != self._reading:
            self._reading, known = reading, self._coefficients
            coefficients = self.problem.equation.coefficients(self.basis.cell_nodes, reading)
            # Rates are differences of a curve, and so vary by rounding where it is straight.
            if not (abs(coefficients - known) <= 1e-12 * abs(known)).all():
                self._coefficients, self._bands, self._steps = coefficients, {}, {}
        if (key := dead.tobytes()) not in self._bands:
            self._bands[key] = at(reading)
            self.count(_GENERATOR)
        return partial(_constant, self._bands[key])


def _reached(barriers: list[KnockOut], states: Floats) -> Bools:
    reached = np.zeros(len(states), bool)
    for barrier in barriers:
        reached |= barrier.reached_by(states)
    return reached


def _cum_dividend(value: Value, dividend: float, lowest: float, states: Floats) -> Floats:
    return value(np.maximum(states - dividend, lowest))


def _floor(exercise: Payoff, kinks: Floats, basis: Basis) -> Floats:
    """The exercise value at the nodes. On a jump, the holder has the better side within reach."""
    floor = finite("payoff", exercise, basis.nodes).copy()
    gaps = 1e-7 * basis.masses
    on_kink = kinks.searchsorted(basis.nodes - gaps) < kinks.searchsorted(basis.nodes + gaps)
    on_kink[[0, -1]] = False
    for side in (-gaps, gaps) if on_kink.any() else ():
        beside = finite("payoff", exercise, (basis.nodes + side)[on_kink])
        floor[on_kink] = np.maximum(floor[on_kink], beside)
    return floor


def _constant(band: Floats, time: float) -> Floats:
    return band


def _boundary(exercise: Payoff, held: Value, basis: Basis, cuts: list[Floats]) -> Floats:
    """The states at which exercise is worth as much as holding on."""
    points = np.concatenate([basis.edges[:1], basis.quadrature(np.concatenate(cuts))[0]])
    return find_crossings(lambda x: finite("payoff", exercise, x) - held(x), points)


def _generator(problem: GridProblem, basis: Basis, dead: Bools, time: float) -> Floats:
    model = problem.equation.model
    diffusion, drift, rate = problem.equation.coefficients(basis.cell_nodes, time)
    for end, bound, inward in ((0, model.lower, 1), (-1, model.upper, -1)):
        at_bound = basis.nodes[end] == bound
        if at_bound and end == 0 and problem.equation.absorbed:
            diffusion[end] = drift[end] = 0
        elif not at_bound or diffusion[end] == 0:
            # Nothing is known beyond the mesh, so only a drift back into it can be followed.
            diffusion[end], drift[end] = 0, inward * max(inward * drift[end], 0)
    return np.asfortranarray(basis.generator(diffusion, drift, rate) * ~dead[basis.band_rows])
