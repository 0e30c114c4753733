"""The Black-Scholes closed form for a payoff of cash + asset x spot on one side of a strike."""

import math
from dataclasses import dataclass

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.compiling import kernel


@dataclass(frozen=True)
class European:
    """A value, and its derivatives by the logs of the two prices and by the total variance."""

    value: Floats
    by_asset: Floats
    by_discount: Floats
    by_variance: Floats
    """Twice this is spot² gamma."""


def european(
    sign: Floats,
    strike: Floats,
    cash: Floats,
    asset: Floats,
    prepaid: Floats,
    discount: Floats,
    variance: Floats,
) -> European:
    """`prepaid` is today's price of the asset delivered at expiry."""
    out = np.empty((4, len(sign)))
    _european(sign, strike, cash, asset, prepaid, discount, variance, out)
    return European(*out)


@kernel
def _european(
    sign: Floats,
    strike: Floats,
    cash: Floats,
    asset: Floats,
    prepaid: Floats,
    discount: Floats,
    variance: Floats,
    out: Floats,
) -> None:
    for row in range(len(sign)):
        side, owed = sign[row], strike[row] * discount[row]
        shares, money = asset[row] * prepaid[row], cash[row] * discount[row]
        edge = by_variance = 0.0
        if variance[row] > 0 and owed > 0:
            deviation = math.sqrt(variance[row])
            low = math.log(prepaid[row] / owed) / deviation - 0.5 * deviation
            high = low + deviation
            density = math.exp(-0.5 * low * low) / (math.sqrt(2 * math.pi) * deviation)
            shares *= 0.5 * math.erfc(-side * high / math.sqrt(2))
            money *= 0.5 * math.erfc(-side * low / math.sqrt(2))
            # What the payoff's jump at the strike adds; a vanilla has none.
            edge = side * (cash[row] + asset[row] * strike[row]) * discount[row] * density
            by_variance = 0.5 * (side * asset[row] * owed * density - edge * high / deviation)
        elif not side * (prepaid[row] - owed) > 0:
            shares = money = 0.0 * variance[row]
        out[0, row], out[1, row] = shares + money, shares + edge
        out[2, row], out[3, row] = money - edge, by_variance
