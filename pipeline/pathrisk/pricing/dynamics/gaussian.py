"""Gaussian short rates, deflated by the zero bond that pays at a trade's maturity."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats, Ints, Ragged, search_within
from pathrisk.market.market import Market
from pathrisk.models.gaussian_rates import (
    decay_integral,
    squared_loading_integral,
    terminal_loading,
)
from pathrisk.models.processes import Brownian
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.dynamics.calibration import Fit, calibrate
from pathrisk.pricing.dynamics.rates import RateModel, ShortRateModel
from pathrisk.pricing.instruments.flows import ZeroBonds
from pathrisk.pricing.instruments.rate_problem import TermStructure
from pathrisk.pricing.instruments.rates import RateInstrument
from pathrisk.pricing.problem import PricingProblem
from pathrisk.solvers.claim import ExponentialSum
from pathrisk.trades.statuses import Reason, Statuses

LEAST_VOL = 1e-9
_GAUSS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MISFIT = 1e-7
"""A fitted normal vol further than this from its quote has not been matched."""


class OneFactorState:
    """The state x of `terminal_loading`, for each option of a batch."""

    def __init__(
        self, batch: Batch[RateInstrument], market: Market, least_vol: float = LEAST_VOL
    ) -> None:
        assert isinstance(batch.model, RateModel)
        self.batch, self.market, self.terms, self.model = batch, market, batch.terms, batch.model
        self.maturity, self.options = self.terms.maturity, self.terms.options
        self.trade = self.terms.option_holders
        self.a, sigma = self.model.reversion_and_vol(batch, market)
        self.least_vol, self.sigma = least_vol, np.maximum(sigma, least_vol)

    @cached_property
    def bonds(self) -> ZeroBonds:
        return self.terms.zero_bonds(self.batch, self.market)

    @cached_property
    def fit(self) -> Fit | None:
        if (self.batch.dependencies.vols < 0).all() or not len(self.trade):
            return None
        return calibrate(self.batch, self.market, self.bonds, self.a)

    @cached_property
    def compounds(self) -> Bools:
        """The options that are on an overnight rate."""
        first = self.terms.runs[0][self.terms.exercises.opens]
        return self.terms.flows.compounds.take(first, mode="clip") & self.terms.is_strip[self.trade]

    def loading(self, trade: Ints, times: Floats) -> Floats:
        return terminal_loading(self.a[trade], times, self.maturity[trade])

    def variance(self, option: Ints, times: Floats) -> Floats:
        """The state's variance. A calibrated σ is constant between an option's dates, and after."""
        a = self.a[self.trade[option]]
        clock = decay_integral(-2 * a, times)
        given = self.sigma[self.trade[option]] ** 2 * clock
        if self.fit is None:
            return np.asarray(given)
        date = np.arange(len(times))
        if times is not self.options.values:
            date = search_within(*self.options.pairs, option, times - SAME_TIME)
            date = np.minimum(date, self.options.spans.offsets[option + 1] - 1)
        ahead = decay_integral(-2 * a, self.options.values[date]) - clock
        fitted = self.fit.variance[date] - np.nan_to_num(self.fit.sigma[date] ** 2) * ahead
        return np.asarray(np.fmax(fitted, given))

    def exercise_variance(self) -> Floats:
        """By exercise date. With one σ throughout, a compounded rate's variance is known exactly,
        and the state takes that which gives it."""
        variance, flows = self.variance(*self.options.pairs), self.terms.flows
        given = self.compounds & (self.batch.dependencies.vols[self.trade, 0] < 0)
        if not given.any():
            return variance
        dates = self.options.spans.offsets[:-1][given]
        dates = dates[flows.weight[self.terms.runs[0][dates]] != 0]
        flow, trade = self.terms.runs[0][dates], self.terms.exercise_spans.owners[dates]
        a, start = self.a[trade], np.maximum(flows.start[flow], 0)
        spread = terminal_loading(a, flows.start_times[flow], flows.pay[flow])
        within = squared_loading_integral(a, flows.end[flow] - start) / spread**2
        variance[dates] = self.sigma[trade] ** 2 * (decay_integral(-2 * a, start) + within)
        return variance

    def rate_variance(self, trade: Ints, times: Floats) -> Floats:
        """The short rate's variance, by the σ of each trade's last option if it has one."""
        a, last = self.a[trade], np.searchsorted(self.trade, trade, "right") - 1
        variance = self.sigma[trade] ** 2 * decay_integral(-2 * a, times)
        if len(rows := np.flatnonzero(self.terms.has_option[trade])):
            variance[rows] = self.variance(last[rows], times[rows])
        return np.asarray(variance * np.exp(-2 * a * times))

    def mark_misfits(self, statuses: Statuses, jointly: bool = False) -> None:
        """`jointly`, one process serves all of a trade's options, so their variances must grow."""
        if self.fit is None:
            return
        spans = self.terms.exercise_spans
        misfit = abs(self.fit.fitted_vol - self.fit.quoted_vol) > _MISFIT
        if jointly:
            growth = np.diff(self.fit.variance, prepend=0)
            at_once = np.diff(self.terms.exercises.time, prepend=-1) == 0
            statuses.fail(
                spans.owners[(spans.positions > 0) & at_once & (growth != 0)],
                Reason.UNSUPPORTED,
                "one process cannot fit the vols of both its cap and its floor; set solver to auto",
            )
            misfit |= (spans.positions > 0) & (growth < 0)
        statuses.fail(
            spans.owners[self.fit.unquoted],
            Reason.INVALID_MARKET_DATA,
            "no caplet vol fits its cap vols, which fall too fast with maturity; check them",
        )
        statuses.mark_imprecise(
            spans.owners[misfit],
            Reason.CALIBRATION_MISSED,
            "no Hull-White sigma fits its swaption vols, which fall too fast with expiry; "
            "check them, or raise the mean reversion",
        )


class GaussianTermStructure(TermStructure):
    """Factors with the mean reversions `a`. With a `shift` they start afresh at `time`."""

    def __init__(
        self,
        trade: Batch[RateInstrument],
        market: Market,
        time: float,
        a: Floats,
        shift: float | None,
    ) -> None:
        super().__init__(trade, market, time)
        self.a, self.shift, self.maturity = a, shift, trade.terms.maturity

    @abstractmethod
    def accumulated(self, times: Floats) -> Floats:
        """The factors' covariance from today up to each time, shape (times, factors, factors)."""

    def covariance(self, times: Floats) -> Floats:
        total = self.accumulated(times)
        return total if self.shift is None else total - self.accumulated(np.array([self.time]))

    def bonds(self, when: float, present: Floats, maturities: Floats) -> ExponentialSum:
        exponents = terminal_loading(self.a, maturities[:, None], self.maturity[0])
        convexity = ((exponents @ self.covariance(np.array([when]))[0]) * exponents).sum(axis=1)
        shifted = (self.shift or 0.0) * (maturities - self.time)
        return ExponentialSum(present * np.exp(-0.5 * convexity - shifted), exponents)

    def decided_at(self, start: float, end: float, maturities: Floats) -> float | None:
        """With C the covariance since `start` and d(u) = ∫ exp(-a t) dt from u to `end`, the rate's
        variance is ∫ d' dC d, which by parts is 2 ∫ exp(-a u)' C(u) d(u) du."""
        from scipy.optimize import brentq

        def since_start(times: Floats) -> Floats:
            return self.accumulated(times) - self.accumulated(np.array([start]))

        times = start + (end - start) * (1 + _GAUSS) / 2
        decay, ahead = (
            np.exp(-self.a * times[:, None]),
            terminal_loading(self.a, times[:, None], end),
        )
        variance = np.einsum(
            "t,ti,tij,tj", _WEIGHTS * (end - start), decay, since_start(times), ahead
        )
        ratio = terminal_loading(self.a, maturities[0], maturities[1])

        def excess(when: float) -> float:
            return float(ratio @ since_start(np.array([when]))[0] @ ratio - variance)

        if not variance > 0 or not excess(end) > 0:
            return start + (end - start) / 3
        return float(brentq(excess, start, end, xtol=1e-14))

    @cached_property
    def spent(self) -> Floats:
        return np.asarray(self.covariance(np.array([self.time]))[0])

    @cached_property
    def loading(self) -> Floats:
        return terminal_loading(self.a, np.array([self.time]), self.maturity)

    @property
    def log_numeraire(self) -> float:
        """Its logarithm at `time`, where the factors are 0."""
        convexity = 0.5 * self.loading @ self.spent @ self.loading
        return float(-self.log_discount(np.array([self.time]))[0] + convexity)

    @property
    def process(self) -> Brownian:
        return Brownian(
            lambda times: self.covariance(np.asarray(times) + self.time) - self.spent,
            np.eye(len(self.a))[0],
        )


class _OneFactor(GaussianTermStructure):
    def __init__(
        self, trade: Batch[RateInstrument], market: Market, time: float, shift: float | None
    ) -> None:
        self.state = OneFactorState(trade, market)
        super().__init__(trade, market, time, self.state.a, shift)

    def accumulated(self, times: Floats) -> Floats:
        state, clock = self.state, decay_integral(-2 * self.a, times)
        if state.fit is None:
            return np.asarray((state.sigma**2 * clock)[:, None, None])
        # A cap's options are each fitted alone; a joint process takes each one's own variance.
        clocks = decay_integral(-2 * self.a, np.r_[0, state.options.values])
        variances = np.maximum.accumulate(np.r_[0, state.fit.variance])
        beyond = np.maximum(clock - clocks[-1], 0) * (variances[-1] / max(clocks[-1], 1e-300))
        return np.asarray(np.interp(clock, clocks, variances) + beyond)[:, None, None]

    def decided_at(self, start: float, end: float, maturities: Floats) -> float | None:
        """A calibrated σ is fitted at the usual expiry, and is right only there."""
        return None if self.state.fit else super().decided_at(start, end, maturities)

    def problem(self) -> PricingProblem:
        level, loading = self.log_numeraire, self.loading

        def solver_states(rates: Floats) -> Floats:
            grid = StateGrid(Ragged.of_lists([[self.time]]), rates[None])
            deviations = self.state.model.deviations(self.trade, self.market, grid)[0]
            return np.asarray(deviations * np.exp(self.a * self.time) + loading * self.spent[0])

        return PricingProblem(
            self.process,
            [],
            solver_states=solver_states,
            numeraire=lambda x: np.exp(level - loading * x),
            loading=float(loading[0]),
        )


class OneFactorGaussianModel(ShortRateModel):
    """dr = (θ(t) - a r) dt + σ dW, with the parameters `a` and `sigma` among its own."""

    gaussian = batched = True

    def term_structure(
        self, trade: Batch[RateInstrument], market: Market, time: float, shift: float | None
    ) -> TermStructure:
        return _OneFactor(trade, market, time, shift)

    def reversion_and_vol(
        self, batch: Batch[RateInstrument], market: Market
    ) -> tuple[Floats, Floats]:
        """σ is 0 where it is not quoted."""
        parameters = batch.parameters(market)
        return parameters["a"], np.where(np.isnan(parameters["sigma"]), 0.0, parameters["sigma"])
