"""One step's local regression of value on the state before it and the shocks within it.

In each cell of the state, value ≈ Σ c u(state) + Σ β u(state) H(shocks), where u are monomials
and H Hermite polynomials. The first sum is the value of holding on. The second has conditional
mean zero whatever β is, so it is a martingale increment: a hedge.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.compiling import helper, kernel

_PATHS_A_TERM = 12
_CURVED = 4
"""Entries of u and of H after the constant and before the linear ones: x², x³, xy and y²."""


@dataclass(frozen=True)
class Inputs:
    """Arrays with paths last. Cells are cut by the first feature, then by the second."""

    features: Floats
    shocks: Floats
    """Standard normals. Starts that share paths share these, so there may be fewer columns."""
    correlation: Floats
    """Between the first two shocks, for each column."""


@dataclass(frozen=True)
class Regression:
    cuts: Floats
    inner_cuts: Floats
    frames: Floats
    """Each cell's (mean, 1 / deviation) of each feature."""
    coefficients: Floats

    @classmethod
    def fit(cls, inputs: Inputs, values: Floats) -> "Regression":
        features = inputs.features
        terms = _terms(len(features), len(inputs.shocks))
        cuts, inner_cuts = _cut(features, len(values) // (_PATHS_A_TERM * len(terms)))
        cells = inner_cuts.size + len(inner_cuts)
        frames = np.zeros((cells, len(features), 2))
        grams = np.zeros((cells, len(terms), len(terms) + 1))
        arrays = features, inputs.shocks, inputs.correlation, cuts, inner_cuts, frames, terms
        _accumulate(*arrays, values, grams)
        # The ridge settles terms that a cell cannot tell apart, and leaves the constant alone.
        ridge = 1e-7 * grams[:, :1, :1] * np.diag(np.arange(len(terms)) > 0) + 1e-30 * np.eye(
            len(terms)
        )
        solved = np.linalg.solve(grams[:, :, :-1] + ridge, grams[:, :, -1:])
        return cls(cuts, inner_cuts, frames, np.ascontiguousarray(solved[:, :, 0]))

    def predict(self, inputs: Inputs) -> Floats:
        """Two rows: the value of holding on, and the hedge's gain."""
        terms = _terms(len(inputs.features), len(inputs.shocks))
        result = np.empty((2, inputs.features.shape[1]))
        arrays = inputs.features, inputs.shocks, inputs.correlation, self.cuts, self.inner_cuts
        _predict(*arrays, self.frames, terms, self.coefficients, result)
        return result


@cache
def _terms(features: int, shocks: int) -> Ints:
    """Rows of (index in u, index in H), those with the constant H first."""

    def indices(count: int) -> tuple[list[int], list[int]]:
        return list(range(_CURVED + 1, _CURVED + 1 + count)), [1, 2, 3, 4][: 2 if count == 1 else 4]

    (linear, curved), (first, higher) = indices(features), indices(shocks)
    terms = [(u, 0) for u in [0, *linear, *curved]]
    terms += [(u, h) for h in first for u in [0, *linear]] + [(1, h) for h in first[:2]]
    terms += [(u, h) for h in higher for u in [0, *linear[: 1 if h == 2 else 2]]]
    return np.array(terms, np.uint8)


def _cut(features: Floats, cells: int) -> tuple[Floats, Floats]:
    """Quantiles that give the thinly filled tails narrower shares."""
    inner = 1 if len(features) == 1 else int(np.clip(np.sqrt(cells / 2), 1, 8))
    outer = int(np.clip(cells // inner, 1, 40))
    sample = features[:2, : 256 * outer * inner]
    order = np.argsort(sample[0])
    places = _places(outer, len(order))
    inner_cuts = np.empty((outer, inner - 1))
    if inner > 1:
        for row, members in enumerate(np.split(order, places)):
            inner_cuts[row] = np.sort(sample[1, members])[_places(inner, len(members))]
    return sample[0, order[places]], inner_cuts


@cache
def _places(parts: int, count: int) -> Ints:
    even = np.arange(1, parts) / parts
    return (count * (even - 0.07 * np.sin(2 * np.pi * even))).astype(np.int64)


@helper
def _cell(features: Floats, path: int, cuts: Floats, inner_cuts: Floats) -> int:
    outer = inner = 0
    for j in range(len(cuts)):
        outer += features[0, path] > cuts[j]
    for j in range(inner_cuts.shape[1]):
        inner += features[1, path] > inner_cuts[outer, j]
    return int(outer * (inner_cuts.shape[1] + 1) + inner)


@helper
def _expand(
    features: Floats,
    shocks: Floats,
    correlation: Floats,
    frames: Floats,
    cell: int,
    path: int,
    column: int,
    basis: Floats,
) -> None:
    """Fill `basis` with u and H. Curved terms stop growing outside the cell's own range."""
    for j in range(len(features)):
        basis[0, _CURVED + 1 + j] = (features[j, path] - frames[cell, j, 0]) * frames[cell, j, 1]
    for j in range(len(shocks)):
        basis[1, _CURVED + 1 + j] = shocks[j, column]
    x = min(max(basis[0, _CURVED + 1], -4.0), 4.0)
    y = min(max(basis[0, _CURVED + 2], -4.0), 4.0)
    basis[0, 1], basis[0, 2], basis[0, 3], basis[0, 4] = x * x, x * x * x, x * y, y * y
    x, y = basis[1, _CURVED + 1], basis[1, _CURVED + 2]
    basis[1, 1], basis[1, 2] = x * x - 1, x * (x * x - 3)
    basis[1, 3], basis[1, 4] = x * y - correlation[column], y * y - 1


@kernel
def _accumulate(
    features: Floats,
    shocks: Floats,
    correlation: Floats,
    cuts: Floats,
    inner_cuts: Floats,
    frames: Floats,
    terms: Ints,
    values: Floats,
    grams: Floats,
) -> None:
    """Fill `frames`, and each cell's normal equations [XᵀX | Xᵀy]."""
    counts, cells = np.zeros(len(frames)), np.empty(len(values), np.int64)
    for path in range(len(values)):
        cell = cells[path] = _cell(features, path, cuts, inner_cuts)
        counts[cell] += 1
        for j in range(len(features)):
            gap = features[j, path] - frames[cell, j, 0]
            frames[cell, j, 0] += gap / counts[cell]
            frames[cell, j, 1] += gap * (features[j, path] - frames[cell, j, 0])
    for cell in range(len(frames)):
        for j in range(len(features)):
            deviation = np.sqrt(frames[cell, j, 1] / counts[cell])
            frames[cell, j, 1] = 1 / deviation if deviation > 1e-9 * abs(frames[cell, j, 0]) else 0
    basis = np.ones((2, _CURVED + 2 + max(len(features), len(shocks))))
    row = np.zeros(len(terms) + 1)
    for path in range(len(values)):
        cell = cells[path]
        _expand(features, shocks, correlation, frames, cell, path, path, basis)
        for i in range(len(terms)):
            row[i] = basis[0, terms[i, 0]] * basis[1, terms[i, 1]]
        row[len(terms)] = values[path]
        for i in range(len(terms)):
            entry = row[i]
            for j in range(len(row)):
                grams[cell, i, j] += entry * row[j]


@kernel
def _predict(
    features: Floats,
    shocks: Floats,
    correlation: Floats,
    cuts: Floats,
    inner_cuts: Floats,
    frames: Floats,
    terms: Ints,
    coefficients: Floats,
    result: Floats,
) -> None:
    """The sums over terms without a shock and with one."""
    basis = np.ones((2, _CURVED + 2 + max(len(features), len(shocks))))
    for path in range(features.shape[1]):
        cell = _cell(features, path, cuts, inner_cuts)
        _expand(features, shocks, correlation, frames, cell, path, path % shocks.shape[1], basis)
        holding = gain = 0.0
        for i in range(len(terms)):
            if terms[i, 1]:
                gain += coefficients[cell, i] * basis[0, terms[i, 0]] * basis[1, terms[i, 1]]
            else:
                holding += coefficients[cell, i] * basis[0, terms[i, 0]]
        result[0, path], result[1, path] = holding, gain
