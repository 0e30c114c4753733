"""Any claim on one asset with a local vol, by compiled GFDNM."""

from typing import Any

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.errors import PricingError
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.budgets import allowance
from pathrisk.pricing.discretisations import Discretisations, field_of, with_field
from pathrisk.pricing.dynamics.local_vol import LocalVolModel
from pathrisk.pricing.engine import GridValues
from pathrisk.pricing.engines import refits
from pathrisk.pricing.engines.claim_sweeps import ClaimSweepEngine, probes_of
from pathrisk.pricing.engines.local_vol_surfaces import finish
from pathrisk.pricing.instruments.asset import AssetDerivative
from pathrisk.pricing.smiles.cache import fit_of, sharing_a_fit
from pathrisk.pricing.smiles.table import asset_table
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.solvers.gfdnm.local.claims import LocalClaims
from pathrisk.solvers.gfdnm.local.solve import solve
from pathrisk.solvers.gfdnm.local.work import work_by_level

_FEWEST_LEVELS, _MOST_LEVELS, _MOST_SURFACE_LEVELS = 3, 7, 4
_SOLVES = 9.5
"""At the last level: the value with the levels before it, theta, four bumps and three refits."""
_REFIT_BUMP = 0.004
"""A share of the spot: small beside a smile, and above the noise of an exercise boundary."""


class LocalVolEngine(ClaimSweepEngine):
    most_levels = _MOST_LEVELS

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        return isinstance(batch.model, LocalVolModel) and super().accepts(batch, market)

    def on_grid(
        self,
        batch: Batch[AssetDerivative],
        market: Market,
        grid: StateGrid,
        discretisation: Discretisations,
    ) -> GridValues:
        found = refits.across_refits(self.held, batch, market, grid, discretisation)
        finish(batch, market, grid, found)
        return found

    def refit_slopes(
        self, batch: Batch[AssetDerivative], market: Market, discretisation: Discretisations
    ) -> tuple[Floats, Floats]:
        return refits.refit_slopes(self.held, batch, market, discretisation, _REFIT_BUMP)

    def held(
        self,
        batch: Batch[AssetDerivative],
        market: Market,
        grid: StateGrid,
        discretisation: Discretisations,
    ) -> GridValues:
        """Values at other spots and times, with the local vol held as it was fitted."""
        terms, result, later = batch.terms, GridValues.blank(grid), grid.times.values.any()
        claims = LocalClaims.of(terms.all_claims(batch, market))
        probes, levels = probes_of(batch, market, grid, claims), field_of(discretisation, "level")
        limits, most = (
            (batch.scale(market), batch.tolerance),
            np.full(len(batch), _MOST_SURFACE_LEVELS),
        )
        if not (later or levels.all()):
            most = _affordable_levels(batch, claims)
        errors, result.moves = np.zeros(len(probes.times)), np.zeros(result.values.shape)
        found = result.values, errors, result.moves
        for rows in sharing_a_fit(batch, 0):
            try:
                fit = fit_of(batch.take(rows[:1]), 0, market)
            except PricingError as error:
                result.messages |= dict.fromkeys(rows.tolist(), str(error))
                continue
            asset = asset_table(fit, terms.expiry[rows].max())[0]
            with in_solver():
                for last in set(most[rows].tolist()):
                    own = rows[most[rows] == last]
                    solve(claims, asset, probes, own, *limits, last, levels, *found)
        result.errors[:] = errors[:, None]
        result.discretisation = with_field("level", levels)
        return result


def _affordable_levels(batch: Batch[AssetDerivative], claims: LocalClaims) -> Ints:
    within = _SOLVES * work_by_level(claims, _MOST_LEVELS) <= allowance(
        batch, batch.model.tolerance
    )
    return np.asarray(np.maximum(within.sum(axis=0), _FEWEST_LEVELS))
