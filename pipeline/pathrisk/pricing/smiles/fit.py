"""An underlying's local vol, fitted one expiry after another and only as far as it is needed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.models.processes import VolSurface
from pathrisk.pricing.smiles.prices import SmilePrices
from pathrisk.pricing.smiles.underlying import Underlying
from pathrisk.solvers.gfdnm.local import dupire
from pathrisk.solvers.local_vol import COEFFICIENTS, WIDTH_IN_DEVIATIONS, basis, pieces_of

_SPACING = 0.045
"""Of the strikes, in asinh(log k / first deviation). Prices are then good to 1e-6 of the spot."""
_REACH, _FARTHEST = 30.0, 20.0
"""The grid's half width in deviations at the money, as wings have several times that vol; and the
most that it may be in log k."""
_BEND, _SLOPE, _LEVEL = 0.35, 0.9, 30.0
"""What is usual, against the quotes' noise: a second difference of the coefficients of log σ, a
first difference far outside the quoted strikes, and a distance from the implied vol."""
_LEVELLING = 0.5
"""How far beyond the quotes, in the spline's u, σ levels off: about two deviations."""
_SLICE_BYTES, _QUOTE_BYTES = 10_000, 60

_FIRST, _SECOND = (np.diff(np.eye(COEFFICIENTS), order, axis=0) for order in (1, 2))
_SMOOTHNESS = _SECOND.T @ _SECOND / _BEND**2 + np.eye(COEFFICIENTS) / _LEVEL**2
_BETWEEN_KNOTS = (np.arange(COEFFICIENTS - 1) - 0.5) * 2 / (COEFFICIENTS - 3) - 1
_PLACES = np.arange(dupire.STENCIL)
_OTHER_PLACES = np.array([np.delete(_PLACES, place) for place in _PLACES]).T


@dataclass(frozen=True)
class VolSlice:
    """The local vol from the expiry before up to this one."""

    prices: SmilePrices
    width: float
    length: float
    logs: Floats
    """The grid's strikes, as log X."""
    fitted: dupire.Fitted

    @property
    def expiry(self) -> float:
        return self.prices.smile.expiry

    @cached_property
    def pieces(self) -> Floats:
        return pieces_of(self.fitted.coefficients)

    @cached_property
    def vol_misses(self) -> Floats:
        return self.prices.vol_misses(self.fitted.time_values)


class SurfaceFit:
    """No slice depends on a later one, so none depends on which trades asked first."""

    def __init__(self, underlying: Underlying) -> None:
        self.underlying = underlying
        self._slices: dict[int, VolSlice] = {}

    @property
    def size(self) -> int:
        """Roughly the bytes that it will take."""
        own = self.underlying
        return _SLICE_BYTES * (len(own.expiries) + 1) + _QUOTE_BYTES * len(own.quotes[0])

    def slices(self, until: float) -> list[VolSlice]:
        count = self.underlying.counts_until(np.array([until]))[0]
        for number in range(len(self._slices), count):
            self._slices[number] = self._fit(number)
        return [self._slices[number] for number in range(count)]

    def surface(self, until: float) -> VolSurface:
        slices = self.slices(until)
        return VolSurface(
            np.array([each.expiry for each in slices]),
            np.array([each.width for each in slices]),
            np.array([each.pieces for each in slices]),
        )

    def _fit(self, number: int) -> VolSlice:
        prices = SmilePrices(self.underlying, self.underlying.smile(number))
        expiry, earlier = prices.smile.expiry, self._slices.get(number - 1)
        unit = self._slices[0].prices.deviation if earlier else prices.deviation
        half = int(np.arcsinh(min(_REACH * prices.deviation, _FARTHEST) / unit) / _SPACING) + 1
        half = max(half, len(earlier.logs) // 2 if earlier else 0)
        logs = unit * np.sinh(_SPACING * np.arange(-half, half + 1))
        step, targets, penalty = self.problem(number, prices, logs)
        prior = np.full(COEFFICIENTS, np.log(prices.deviation / np.sqrt(expiry)))
        start = (earlier.fitted.coefficients + prior) / 2 if earlier else prior
        fitted = dupire.fit(step, targets, penalty, prior, start)
        return VolSlice(prices, WIDTH_IN_DEVIATIONS * prices.deviation, step.length, logs, fitted)

    def problem(
        self, number: int, prices: SmilePrices, logs: Floats
    ) -> tuple[dupire.ExpiryStep, dupire.Targets, Floats]:
        """What a slice is fitted to. It is ten times the size of the slice, and so is not kept."""
        strikes, width = np.exp(logs), WIDTH_IN_DEVIATIONS * prices.deviation
        calls, half, length = np.maximum(1 - strikes, 0), len(logs) // 2, prices.smile.expiry
        if earlier := self._slices.get(number - 1):
            margin = half - len(earlier.logs) // 2
            calls[margin : len(calls) - margin] = earlier.fitted.calls
            length -= earlier.expiry
        else:
            # The trapezoidal rule's correction for the kink, which keeps the scheme's order.
            calls[half] = prices.deviation * _SPACING / 12
        return (
            dupire.ExpiryStep(strikes, calls, length, basis(logs, width)),
            dupire.Targets(*_stencils(strikes, prices.strikes), *prices.targets),
            _penalty(np.log(prices.strikes), width),
        )

    def nudged(self, number: int, coefficient: int, size: float) -> "SurfaceFit":
        """The slices fitted so far, with one coefficient of one of them moved."""
        other, own = SurfaceFit(self.underlying), self._slices[number]
        moved = own.fitted.coefficients + size * (np.arange(COEFFICIENTS) == coefficient)
        fitted = own.fitted._replace(coefficients=moved)
        other._slices = self._slices | {number: replace(own, fitted=fitted)}
        return other


def _penalty(logs: Floats, width: float) -> Floats:
    """σ should be smooth everywhere, and level off beyond the quotes."""
    places = logs / np.hypot(logs, width)
    outside = np.maximum(places.min() - _BETWEEN_KNOTS, _BETWEEN_KNOTS - places.max()).clip(0)
    tension = outside**4 / (outside**4 + _LEVELLING**4) / _SLOPE**2
    return np.asarray(_SMOOTHNESS + (_FIRST.T * tension) @ _FIRST)


def _stencils(nodes: Floats, strikes: Floats) -> tuple[Ints, Floats, Floats]:
    """For each strike: its first node, Lagrange's weights, and the call's intrinsic value."""
    strikes, size = np.minimum(np.maximum(strikes, nodes[0]), nodes[-1]), dupire.STENCIL
    first = np.minimum(np.maximum(nodes.searchsorted(strikes) - size // 2, 0), len(nodes) - size)
    near = nodes[first + _PLACES[:, None]]
    others = near[_OTHER_PLACES]
    weights = ((strikes - others) / (near - others)).prod(axis=0)
    return first, weights.T.copy(), np.maximum(1 - strikes, 0)
