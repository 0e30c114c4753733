"""The compiled look-ups in curves and vol surfaces, against numpy's interpolation."""

import numpy as np
import pytest

from pathrisk.market.market import Market
from pathrisk.market.pillars import Clock

CLOCK = Clock(np.datetime64("2027-01-04"))
EVEN, UNEVEN = np.linspace(60, 140, 9), np.array([55, 70, 80, 91, 100, 110, 125, 130, 150])
SMILES = {
    "one smile": {1.0: EVEN},
    "one strike each": {0.5: [100], 2.0: [100]},
    "the same strikes": {0.25: EVEN, 1.0: EVEN, 2.0: EVEN},
    "some strikes in common": {0.25: EVEN, 1.0: UNEVEN, 2.0: EVEN},
    "long smiles": {0.5: np.arange(60, 141), 2.0: np.arange(50, 150, 2)},
}


@pytest.mark.parametrize("count", [1, 2, 33, 34, 500])
def test_a_curve_is_log_linear_between_any_number_of_pillars(count):
    random = np.random.default_rng(count)
    pillars, rates = np.arange(1, count + 1) / 16, random.uniform(0, 0.05, count)
    quotes = {f"curve/USD/zero/{time}": rate for time, rate in zip(pillars, rates, strict=True)}
    times = np.r_[0, pillars, random.uniform(0, pillars[-1], 1000)]
    found = Market.of(quotes, CLOCK).curves.log_discount(np.zeros(len(times), np.int64), times)
    expected = np.interp(times, np.r_[0, pillars], np.r_[0, -rates * pillars])
    assert found == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("smiles", SMILES.values(), ids=SMILES)
def test_total_variance_is_linear_between_nodes_and_the_vol_is_flat_beyond(smiles):
    random = np.random.default_rng(3)
    vols = {time: random.uniform(0.1, 0.4, len(own)) for time, own in smiles.items()}
    quotes = {
        f"vol/A/{time}/{strike:g}": vol
        for time, own in smiles.items()
        for strike, vol in zip(own, vols[time], strict=True)
    }
    strikes, times = np.r_[EVEN, random.uniform(40, 160, 300)], random.uniform(0.01, 3, 309)
    expected = []
    for strike, time in zip(strikes, times, strict=True):
        totals = [t * np.interp(strike, own, vols[t] ** 2) for t, own in smiles.items()]
        within = np.clip(time, min(smiles), max(smiles))
        expected.append(np.interp(within, list(smiles), totals) * time / within)
    found = Market.of(quotes, CLOCK).vols.variance(np.zeros(309, np.int64), strikes, times)
    assert found == pytest.approx(expected, rel=1e-13)


def test_a_trade_with_no_surface_has_no_variance():
    vols = Market.of({"spot/A": 100.0}, CLOCK).vols
    assert np.isnan(vols.variance(np.array([0, -1]), np.full(2, 100.0), np.ones(2))).all()


def test_places_hold_only_while_the_nodes_stay():
    market = Market.of(
        {"spot/A": 100.0, "vol/A/2027-07-01/90%": 0.3, "vol/A/2027-07-01/110%": 0.2}, CLOCK
    )
    higher = market.values * 1.1
    assert market.moved(higher).vols.has_nodes_of(market.vols)
    assert not market.moved(higher, requoted=True).vols.has_nodes_of(market.vols)
    assert not market.next_day.vols.has_nodes_of(market.vols)


@pytest.mark.parametrize("kind", ["zero", "swap", "discount"])
def test_a_moved_quote_changes_no_discount_factor_outside_the_times_given(kind):
    years = [1, 2, 3, 5, 7, 10]
    quotes = {f"curve/USD/{kind}/{n}Y": 0.96**n if kind == "discount" else 0.04 for n in years}
    market = Market.of(quotes, CLOCK)
    times = np.linspace(-1, 15, 1601)
    curves = np.zeros(len(times), np.int64)
    for place in range(len(market.factors)):
        moved = market.moved(market.values + 1e-4 * (np.arange(len(market.values)) == place))
        changed = moved.curves.log_discount(curves, times) != market.curves.log_discount(
            curves, times
        )
        since, until = moved.curves.differ_between(market.curves)
        assert since <= times[changed].min() <= max(since, -1) + 0.02
        assert until >= times[changed].max() >= min(until, 15) - 0.02


def test_a_models_parameter_may_change_its_curve_at_any_time():
    names = (f"model/USD/vasicek/{name}" for name in ("r0", "a", "b", "sigma"))
    market = Market.of(dict(zip(names, (0.03, 0.1, 0.04, 0.01), strict=True)), CLOCK)
    assert market.moved(market.values * 1.01).curves.differ_between(market.curves) == (
        -np.inf,
        np.inf,
    )
