"""Payoffs on the grid of one date. Arrays over a grid are flat, with the last axis fastest."""

from typing import NamedTuple

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.solvers.claim import Basket, ExponentialSum, Payoff
from pathrisk.solvers.gfdnm.diffusion.checked import finite
from pathrisk.solvers.gfdnm.multi.payoffs import best_of, blurred_maximum

BLOCK = 2**18
"""The most numbers held at once by work that can be done in parts."""

_BLURS = {1: 0.65, 2: 0.38, 3: 0.0, 4: 0.0}
"""In spacings, by the number of axes. The more there are, the more a rotated grid does instead."""
_UNROTATED_BLUR = 0.55


def amounts_at(payoff: Payoff, factors: Floats, exponential: bool) -> Floats:
    states = np.exp(factors) if exponential else factors
    return finite("payoff", payoff, states[0] if len(states) == 1 else states)


class Slice(NamedTuple):
    """At node (i, j, ...) the factors are corner + strides · (i, j, ...)."""

    exponential: bool
    discount: float
    corner: Floats
    strides: Floats
    counts: Ints

    def maximum(self, first: Floats, second: Floats) -> Floats:
        """It may overwrite `first`."""
        blur = _BLURS[len(self.counts)] if self.exponential else _UNROTATED_BLUR
        if blur:
            return blurred_maximum(first, second, self.counts, blur)
        return np.maximum(first, second, out=first)

    def amounts(self, payoff: Payoff) -> Floats:
        """The payoff at every node, discounted to today."""
        if isinstance(payoff, Basket) and self.exponential:
            return self._basket(payoff)
        if isinstance(payoff, ExponentialSum) and not self.exponential:
            exponents = payoff.exponents
            sizes = self.discount * payoff.amounts
            return self._sum(sizes, exponents @ self.corner, exponents @ self.strides)
        amounts = np.empty(self.counts.prod())
        for start in range(0, len(amounts), BLOCK):
            flat = np.arange(start, min(start + BLOCK, len(amounts)))
            factors = self.corner[:, None] + self.strides @ np.unravel_index(flat, self.counts)
            amounts[flat] = self.discount * amounts_at(payoff, factors, self.exponential)
        return amounts

    def _basket(self, basket: Basket) -> Floats:
        signed = self.discount * basket.sign
        if basket.combine == "sum":
            total = self._sum(signed * basket.weights, self.corner, self.strides)
            return np.subtract(total, signed * basket.strike, out=total)
        # A least value is the largest of the negatives, negated.
        flipped = (basket.combine == "max") != (basket.sign > 0)
        scale = float(-signed if flipped else signed)
        grid = self.corner, self.strides, self.counts, _BLURS[len(self.counts)]
        best = best_of(scale * basket.weights, -scale * float(basket.strike), *grid)
        return np.negative(best, out=best) if flipped else best

    def _sum(self, sizes: Floats, corners: Floats, rates: Floats) -> Floats:
        """Σ sizes[t] exp(corners[t] + rates[t] · node), as one product of two matrices."""
        middles = self.counts // 2
        head = (sizes * np.exp(corners + rates @ middles))[:, None]
        alongs = [
            np.exp(rates[:, axis, None] * np.arange(-middle, count - middle))
            for axis, (middle, count) in enumerate(zip(middles, self.counts, strict=True))
        ]
        for along in alongs[:-1]:
            head = (head[:, :, None] * along[:, None, :]).reshape(len(sizes), -1)
        return np.asarray(head.T @ alongs[-1]).ravel()
