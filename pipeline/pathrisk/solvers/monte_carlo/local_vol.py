"""Paths of assets with a local vol."""

import math

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.compiling import kernel
from pathrisk.models.processes import LocalVol
from pathrisk.solvers.local_vol import at_the_money, fill_vols
from pathrisk.solvers.monte_carlo.dynamics import Dynamics, Paths, lower_root, safe_log
from pathrisk.solvers.simd import WIDTH, exp, load, store

_LEAST_SHARE = 1e-9
"""X, for a spot that does not cover its dividends."""
_MOST_CONTROLS = 2
"""Each is fitted between the few replicates, so those of more assets are added up."""


class LocalVolPaths(Dynamics[LocalVol]):
    def __init__(self, process: LocalVol, times: Floats) -> None:
        super().__init__(process, times)
        self.factors = len(process.spots)
        self.discounts = np.exp(process.log_discount(times))[:, None, None]
        self.mixing = lower_root(process.correlation[None])[0]
        # An ex-date has two nodes, and the first still holds the dividend.
        seen = np.maximum(times - 3 * SAME_TIME * np.append(self.lengths == 0, False), 0)
        levels = [process.levels(asset, seen) for asset in range(self.factors)]
        self.pure, self.floors = np.array(levels).transpose(1, 2, 0)
        middles = times[:-1] + self.lengths / 2
        self.slices = [surface.slices_at(middles) for surface in process.surfaces]
        pairs = zip(process.surfaces, self.slices, strict=True)
        vols = np.column_stack([at_the_money(surface)[own] for surface, own in pairs])
        self.deviations = vols * np.sqrt(self.lengths)[:, None]
        """At the money, by step and asset. They only guide the bridge and the exercise rule."""
        self.variances = np.cumsum(np.vstack([np.zeros(self.factors), self.deviations**2]), axis=0)
        self.loadings, self.log_carry = (
            self.deviations[:, :, None] * self.mixing,
            process.log_carry(times),
        )

    @property
    def start(self) -> float:
        return float(self.process.spots[0])

    def deviation(self, time: float) -> float:
        variance = np.interp(time, self.times, self.variances.mean(axis=1))
        return self.start * min(math.sqrt(variance), 1.0)

    def initial(self, starts: Floats) -> Floats:
        return np.multiply.outer(self.process.spots / self.start, starts)

    def straighten(self, states: Floats) -> Floats:
        return safe_log(states)

    def activity(self) -> Floats:
        return np.asarray(self.variances.sum(axis=1))

    def paths(self, shocks: Floats, starts: Floats) -> Paths:
        shape = (len(self.times), len(starts), shocks.shape[2])
        spots, initial = np.empty((shape[0], self.factors, *shape[1:])), self.initial(starts)
        variances, controls = np.empty(spots.shape), []
        skews = np.empty((self.factors, shape[0] - 1, *shape[1:]))
        for asset, surface in enumerate(self.process.surfaces):
            pure, floor = self.pure[:, asset, None, None], self.floors[:, asset, None, None]
            shares, vols = np.empty(shape), np.empty(shape)
            shares[0] = np.log(np.maximum((initial[asset] - floor[0]) / pure[0], _LEAST_SHARE))
            mixed = np.einsum("f,sfp->sp", self.mixing[asset], shocks)
            own = self.slices[asset]
            pieces, widths = surface.pieces[own], surface.widths[own]
            controls.append(_walk(mixed, self.lengths, pieces, widths, shares, vols, skews[asset]))
            shares *= pure
            np.add(shares, floor, out=spots[:, asset])
            if floor.any():
                geared = shares / spots[:, asset]
                geared = (geared[:-1] + geared[1:]) / 2
                skews[asset] = geared * (skews[asset] + 2 * vols[:-1] ** 2 * (1 - geared))
                vols[:-1] *= geared
            np.square(vols[:-1], out=variances[:-1, asset])
        if len(controls) > _MOST_CONTROLS:
            controls = [np.sum(controls, axis=0)]
        return Paths(
            spots,
            self.discounts,
            variances[:-1, 0],
            controls=controls,
            skews=skews[0],
            asset_variances=variances[:-1],
            asset_skews=skews.swapaxes(0, 1),
        )


@kernel
def _walk(
    shocks: Floats,
    lengths: Floats,
    pieces: Floats,
    widths: Floats,
    shares: Floats,
    spreads: Floats,
    skews: Floats,
) -> Floats:
    """dy = -½σ² dt + σ dW by Platen's scheme of weak order 2, which needs no derivative of σ.

    `shares` comes with y at the first node, and leaves with X = exp(y) at all of them. `spreads`
    gets σ √dt midway along each step, and `skews` the slope of its square by y. The result is ∫σ dW
    from the first start, of mean 0.
    """
    starts, count = shares.shape[1:]
    y, trial, vols = np.empty(count), np.empty(3 * count), np.empty(3 * count)
    here, martingale = np.empty(count), np.zeros(count)
    for start in range(starts):
        for path in range(0, count, WIDTH):
            store(y, path, load(shares, start * count + path))
            store(shares, start * count + path, exp(load(y, path)))
        for step in range(len(lengths)):
            root, at = math.sqrt(lengths[step]), (step * starts + start) * count
            fill_vols(pieces[step], widths[step], y, count, here)
            for path in range(0, count, WIDTH):
                b, z = root * load(here, path), load(shocks, step * count + path)
                ahead = load(y, path) - 0.5 * b * b
                store(trial, path, ahead + b)
                store(trial, count + path, ahead - b)
                store(trial, 2 * count + path, ahead + b * z)
            fill_vols(pieces[step], widths[step], trial, 3 * count, vols)
            for path in range(0, count, WIDTH):
                b, z = root * load(here, path), load(shocks, step * count + path)
                up, down = root * load(vols, path), root * load(vols, count + path)
                later = root * load(vols, 2 * count + path)
                noise = (up + down + 2.0 * b) * z + (up - down) * (z * z - 1.0)
                moved = load(y, path) + 0.25 * (noise - b * b - later * later)
                store(y, path, moved)
                store(shares, at + starts * count + path, exp(moved))
                store(spreads, at + path, 0.5 * (b + later))
                store(skews, at + path, up - down)
                if start == 0:
                    store(martingale, path, load(martingale, path) + b * z)
    return martingale
