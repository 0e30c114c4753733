"""The nodes of the variance, and its Green function over one step.

The nodes are v = c sinh(α j), and derivatives are of fourth order in j. At v = 0 nothing diffuses
and the drift points inwards, so the equation itself holds there, with a one-sided slope. That is
right whether or not the Feller condition is met. The same serves at the top, which no path nears.
"""

import math
from typing import NamedTuple

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.compiling import helper, inner
from pathrisk.solvers.gfdnm.heston.layout import Extent
from pathrisk.solvers.gfdnm.local.claims import Record
from pathrisk.solvers.simd import WIDTH, load, load_one, splat, store, transpose

TINY = 1e-100
"""Added to what may decay to nothing, since subnormal numbers are slow."""
_EVEN = 0.3
"""c, as a share of the usual variance: below it the nodes are evenly spaced."""
_FOLDS = 4.0
"""The variance is mostly carried where its density has fallen by this power of e, or more."""
_SLOPES = (
    np.array([[0, 0, -18, 24, -6], [0, -4, -6, 12, -2], [1, -8, 0, 8, -1], [0, -6, 0, 6, 0]]) / 12
)
_BENDS = np.array([[0, 0, 0, 0, 0], [0, 12, -24, 12, 0], [-1, 16, -30, 16, -1]]) / 12
"""Over the nodes from two below to two above: on an edge, next to it, and further in."""
_UPWIND = np.array([-1, 4, -6, 4, -1]) / 12
_STENCIL = 6


class Variances(NamedTuple):
    nodes: Floats
    generator: Floats
    """½ ξ² v ∂²/∂v² + κ (θ - v) ∂/∂v, as five rows of weights."""
    mixing: Floats
    """ρ ξ v ∂/∂v, likewise."""
    today: Floats
    """The weights that interpolate at v0."""
    carried: Floats
    """From 0 where the variance mostly diffuses, to 1 where it mostly drifts."""
    factors: Floats
    """Of a step's Green function, by node: two lower bands, the pivot's inverse, and two upper."""
    turned: Floats
    """Room for a vector of spots at each node."""


@helper
def variances_of(model: Record, extent: Extent, count: int) -> Variances:
    table, factors, turned = np.zeros((13, count)), np.zeros((count, 5)), np.zeros((count, WIDTH))
    own = Variances(table[0], table[1:6], table[6:11], table[11], table[12], factors, turned)
    _fill(own, model, _EVEN * extent.usual, extent.most)
    return own


@inner
def _fill(own: Variances, model: Record, even: float, most: float) -> None:
    count = len(own.nodes)
    pace = math.asinh(most / even) / (count - 1)
    for j in range(count):
        own.nodes[j] = even * math.sinh(pace * j)
    for j in range(count):
        v, inward, side = own.nodes[j], min(j, count - 1 - j, 2), 1 if 2 * j < count else -1
        pull, noise = model["kappa"] * (model["theta"] - v), 0.5 * model["xi"] ** 2 * v
        # Where the drift outruns diffusion, central differences let a sawtooth grow.
        flow = pull * pace * math.hypot(v, even)
        lean = side * (inward == 2) * flow * abs(flow) / (flow**2 + noise**2 + TINY)
        # The nodes' own slopes come from the same differences, so that a line in v is exact.
        spacing = bend = across = 0.0
        for k in range(5):
            near = own.nodes[min(max(j + side * (k - 2), 0), count - 1)]
            spacing += (_SLOPES[inward, k] + lean * _UPWIND[k]) * near
            bend += _BENDS[inward, k] * near
            across += _SLOPES[2 + (inward < 2), k] * near
        folds = pull * (model["theta"] - v) / (noise + TINY)
        own.carried[j] = folds**2 / (folds**2 + _FOLDS**2)
        spread = noise / across**2 if inward else 0.0
        drift = (pull - spread * bend) / spacing
        mixed = model["rho"] * model["xi"] * v / across if inward else 0.0
        for k in range(5):
            slope, band = _SLOPES[inward, k] + lean * _UPWIND[k], 2 + side * (k - 2)
            own.generator[band, j] = spread * _BENDS[inward, k] + drift * slope
            own.mixing[band, j] = mixed * _SLOPES[2 + (inward < 2), k]
    place = math.asinh(model["v0"] / even) / pace
    first = min(max(int(place) - 2, 0), count - _STENCIL)
    for j in range(first, first + _STENCIL):
        own.today[j] = 1.0
        for other in range(first, first + _STENCIL):
            own.today[j] *= (place - other) / (j - other) if other != j else 1.0


@inner
def set_green(own: Variances, length: float) -> None:
    """Factorise (1 - length × generator)⁻¹, by elimination on its bands."""
    count, factors = len(own.nodes), own.factors
    # The upper bands of the last two rows, over their pivots.
    near = far = (0.0, 0.0)
    for j in range(count):
        second = -length * own.generator[0, j]
        first = -length * own.generator[1, j] - second * far[0]
        pivot = 1 / (1 - length * own.generator[2, j] - first * near[0] - second * far[1])
        above = -length * own.generator[3, j] - first * near[1]
        far, near = near, (above * pivot, -length * own.generator[4, j] * pivot)
        factors[j, 0], factors[j, 1], factors[j, 2] = second * pivot, first * pivot, pivot
        factors[j, 3], factors[j, 4] = near


@inner
def spread_over_variances(own: Variances, spots: int, source: Floats, out: Floats) -> None:
    """Apply the Green function at each spot. Arrays need spare spots to fill the last vector.

    Substitution runs along the variances, so for this pass the spots are turned into lanes.
    """
    count, factors, turned = len(own.nodes), own.factors, own.turned
    for first in range(0, spots * count, WIDTH * count):
        for j in range(0, count, WIDTH):
            transpose(source, (first + j, count), turned, (j * WIDTH, WIDTH))
        near = far = splat(0.0)
        for j in range(count):
            rest = load(turned, j * WIDTH) * load_one(factors, 5 * j + 2)
            rest -= far * load_one(factors, 5 * j)
            far, near = near, rest - near * load_one(factors, 5 * j + 1)
            store(turned, j * WIDTH, near)
        near = far = splat(0.0)
        for j in range(count - 1, -1, -1):
            rest = load(turned, j * WIDTH) - far * load_one(factors, 5 * j + 4)
            far, near = near, rest - near * load_one(factors, 5 * j + 3)
            store(turned, j * WIDTH, near)
        for j in range(0, count, WIDTH):
            transpose(turned, (j * WIDTH, WIDTH), out, (first + j, count))
