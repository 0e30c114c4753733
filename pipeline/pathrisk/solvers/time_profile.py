"""How a user's coefficients change with time: their jumps, kinks, brief events and seasons.

Each coefficient is reduced to one signal, a weighted sum of it over some states, with σ² standing
for the volatility. Time is then cut into pieces on which a polynomial fits every signal.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pathrisk.arrays import SAME_TIME, Bools, Floats, Ints
from pathrisk.errors import PricingError
from pathrisk.models.processes import Diffusion
from pathrisk.solvers.time_scan import depends_on_time, scan_count, scan_times, table_of

NAMES = ("volatility", "drift", "rate")

_DEGREE = 12
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_GAUSS, _WEIGHTS = legendre.leggauss(_DEGREE // 2 + 1)
_PRECISION = 1e-8
"""Of a signal's mean size. A piece then spans less than half a period of a season."""
_NEGLIGIBLE = 1e-13
"""A misfit times the share of the horizon that it lasts: enough to stop closing in on a kink."""
_MOST_PIECES = 2**14


@dataclass(frozen=True, eq=False)
class TimeProfile:
    """The signals in the order of `NAMES`, as Chebyshev series between `edges`."""

    edges: Floats
    series: Floats
    """Shape (pieces, signals, terms)."""

    @classmethod
    def constant(cls, edges: Floats) -> "TimeProfile":
        return cls(edges, np.tile(np.eye(1, _DEGREE + 1), (len(edges) - 1, len(NAMES), 1)))

    def steady(self, times: Floats) -> Bools:
        """Whether all coefficients are constant in the piece of each time."""
        return np.asarray(~self.series[self._pieces(times), :, 1:].any(axis=(1, 2)))

    def clock(self, times: Floats) -> Floats:
        """In proportion to the variance by each time. `times` must include the `edges`."""
        variances = np.maximum(self._means(times)[0], 0) * np.diff(times)
        return np.append(0, np.cumsum(variances)) if variances.any() else times

    def readings(self, times: Floats) -> Floats:
        """For each signal and step, a time near the middle at which the signal has its mean.

        A coefficient that is read then is right over the whole step, and not just to second order,
        if it has one shape in time at all states. `times` must include the `edges`.
        """
        shares = np.full((len(NAMES), len(times) - 1), 0.5)
        if self.series[:, :, 1:].any():
            means, places = self._means(times), np.linspace(0.02, 0.98, 17)
            gaps = self._at(times, places[:, None, None]) - means
            crossing = gaps[:-1] * gaps[1:] < 0
            offsets = abs(places[:-1] + places[1:] - 1)[:, None, None]
            nearest = np.where(crossing, offsets, 2).argmin(axis=0)
            low, high = places[nearest], places[nearest + 1]
            rising = self._at(times, low) < means
            for _ in range(20):
                middle = (low + high) / 2
                later = (self._at(times, middle) < means) == rising
                low, high = np.where(later, middle, low), np.where(later, high, middle)
            shares = np.where(crossing.any(axis=0), (low + high) / 2, 0.5)
        return np.asarray(times[:-1] + shares * np.diff(times))

    def _pieces(self, times: Floats) -> Ints:
        return self.edges[1:-1].searchsorted(times)

    def _means(self, times: Floats) -> Floats:
        return np.tensordot(_WEIGHTS / 2, self._at(times, (1 + _GAUSS[:, None, None]) / 2), 1)

    def _at(self, times: Floats, shares: Floats) -> Floats:
        """The signals at these shares of each step. The last two axes are (signals, steps)."""
        pieces = self._pieces((times[:-1] + times[1:]) / 2)
        left, width = self.edges[pieces], np.diff(self.edges)[pieces]
        local = 2 * (times[:-1] + shares * np.diff(times) - left) / width - 1
        return np.asarray(chebyshev.chebval(local.clip(-1, 1), self.series[pieces].T, False))


def scanning_work(model: Diffusion, horizon: float) -> float:
    """That of finding a profile, which is mostly in calls to the functions that depend on time."""
    start = np.array([model.start], np.float64)
    varying = sum(depends_on_time(getattr(model, name), start, horizon) for name in NAMES)
    return varying * (1e-2 + 5e-6 * scan_count(horizon))


_scans: ContextVar[dict[object, "_Signals"] | None] = ContextVar("scans", default=None)


@contextmanager
def sharing_scans() -> Iterator[None]:
    """For the claims of one trade. Over any longer, a user might change what a function does."""
    token = _scans.set({})
    try:
        yield
    finally:
        _scans.reset(token)


def _scan(model: Diffusion, states: Floats, horizon: float) -> "_Signals":
    if (known := _scans.get()) is None:
        return _Signals(model, states, horizon)
    # The signals keep their model alive, so no other can take its id.
    if (key := (id(model), horizon, states.tobytes())) not in known:
        known[key] = _Signals(model, states, horizon)
    return known[key]


def profile_of(
    model: Diffusion, horizon: float, states_under: Callable[[TimeProfile], Floats]
) -> TimeProfile:
    """The profile at the states that matter, which `states_under` gives for any profile.

    An event can take the process to states that a first look did not expect, so it may look twice.
    """
    knots = np.sort(np.array(model.knots, np.float64))
    knots = knots[(knots > SAME_TIME) & (knots < horizon - SAME_TIME)]
    edges = np.concatenate([[0.0], knots[np.diff(knots, prepend=0) > SAME_TIME], [horizon]])
    profile, spread = TimeProfile.constant(edges), -1.0
    for _ in range(2):
        states = states_under(profile)
        if np.ptp(states) <= 2 * spread:
            break
        signals, spread = _scan(model, states, horizon), np.ptp(states)
        if not signals.weights:
            break
        pieces: list[_Piece] = []
        for left, right in pairwise(edges.tolist()):
            pieces += _partition(signals, left, right, _MOST_PIECES - len(pieces))
        profile = TimeProfile(
            np.array([0.0] + [piece.right for piece in pieces]),
            np.array([piece.series for piece in pieces]),
        )
    return profile


class _Signals:
    """The signals at any time, and at the `times` of a close scan, which every fit must match."""

    def __init__(self, model: Diffusion, states: Floats, horizon: float) -> None:
        self.model, self.states, self.horizon = model, states, horizon
        functions = {name: getattr(model, name) for name in NAMES}
        varying = {n: f for n, f in functions.items() if depends_on_time(f, states, horizon)}
        scans = [scan_times(function, states, horizon) for function in varying.values()]
        self.times = np.unique(np.concatenate([np.empty(0), *scans]))
        self.values = np.ones((len(NAMES), len(self.times)))
        self.weights: dict[str, Floats] = {}
        for name in varying:
            table = self._table(name, self.times)
            sizes = abs(table).mean(axis=0)
            # A value near zero is the difference of larger ones, and carries their rounding.
            sizes = np.maximum(sizes, np.median(sizes) or sizes.max() or 1.0)
            # Unequal weights keep changes at two states from cancelling.
            weights = 1 + np.sqrt(2) * np.arange(len(states)) % 1
            self.weights[name] = np.copysign(weights / weights.sum(), table.sum(axis=0)) / sizes
            self.values[NAMES.index(name)] = table @ self.weights[name]

    def __call__(self, times: Floats) -> Floats:
        values = np.ones((len(NAMES), len(times)))
        for name, weights in self.weights.items():
            values[NAMES.index(name)] = self._table(name, times) @ weights
        return values

    def _table(self, name: str, times: Floats) -> Floats:
        table = table_of(name, getattr(self.model, name), self.states, times)
        return np.square(table, out=table) if name == "volatility" else table


class _Piece(NamedTuple):
    left: float
    right: float
    series: Floats
    misfit: float
    fits: bool
    times: Floats
    values: Floats
    """The signals at the `times`, which are all that were looked at."""


def _fit(signals: _Signals, left: float, right: float) -> _Piece:
    """The ends are sampled just inside, on this side of any jump."""
    middle, half = (left + right) / 2, (right - left) / 2
    inset = half - min(1e-13 * signals.horizon, half / 1e3)
    nodes = middle + inset * _NODES
    at_nodes = signals(nodes)
    series = at_nodes @ _TO_SERIES
    size = np.maximum(abs(at_nodes).max(axis=1, keepdims=True), 1)
    series[:, 1:] *= np.ptp(at_nodes, axis=1, keepdims=True) > 1e-13 * size
    inside = slice(*signals.times.searchsorted(nodes[[0, -1]]))
    times, values = signals.times[inside], signals.values[:, inside]
    misfit = float((abs(series[:, -3:]) / size).max())

    def small(misfit: float) -> bool:
        return misfit <= max(_PRECISION, _NEGLIGIBLE * signals.horizon / (right - left))

    if small(misfit) and len(times):
        fitted = chebyshev.chebval((times - middle) / inset, series.T)
        misfit = max(misfit, float((abs(fitted - values) / size).max()) / 4)
    times, values = np.append(nodes, times), np.append(at_nodes, values, axis=1)
    return _Piece(left, right, series, misfit, small(misfit), times, values)


def _partition(signals: _Signals, left: float, right: float, most: int) -> list[_Piece]:
    """Split at jumps, and otherwise near the middle, until all fits. Join what then can be."""
    pieces: list[_Piece] = []
    waiting = [(left, right, False)]
    while waiting:
        left, right, joinable = waiting.pop()
        piece = _fit(signals, left, right)
        if not piece.fits and right - left > 8 * SAME_TIME:
            jump = _jump(signals, piece)
            cut = left + 0.4859 * (right - left) if jump is None else jump
            waiting += [(cut, right, jump is None), (left, cut, joinable)]
            continue
        lost = np.ptp(piece.values, axis=1).max() * (right - left) / signals.horizon
        if len(pieces) >= most or (not piece.fits and lost > 1e-6):
            raise PricingError(
                f"the model changes too fast or too often to follow, from {left:.6g} years on; "
                "average its coefficients over that time, or smooth them"
            )
        pieces.append(piece)
        while joinable and (joined := _fit(signals, pieces[-2].left, right)).fits:
            pieces[-2:] = [joined]
            joinable = len(pieces) > 1
    return pieces


def _jump(signals: _Signals, piece: _Piece) -> float | None:
    """Bisect a steep stretch near the middle, while most of its change stays in one half."""
    order = np.argsort(piece.times)
    times, values = piece.times[order], piece.values[:, order]
    changes = abs(np.diff(values)).max(axis=0)
    steep = np.flatnonzero(changes >= changes.max() / 2)
    index = steep[len(steep) // 2]
    ends, sides = times[index : index + 2].copy(), values[:, index : index + 2].copy()
    change = changes[index]
    while ends[1] - ends[0] > 1e-14 * signals.horizon:
        middle = signals(ends.mean(keepdims=True))
        halves = abs(sides - middle).max(axis=0)
        if halves.max() < 0.75 * change:
            return None
        moved = halves.argmin()
        ends[moved], sides[:, moved], change = ends.mean(), middle[:, 0], halves.max()
    return (
        float(ends[1])
        if piece.left + 2 * SAME_TIME < ends[1] < piece.right - 2 * SAME_TIME
        else None
    )
