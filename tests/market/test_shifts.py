import numpy as np
import pytest

from pathrisk import InputError
from pathrisk.market.market import Market
from pathrisk.market.pillars import Clock

QUOTES = {
    "spot/A": 100.0,
    "spot/AB": 50.0,
    "vol/A/1Y/100": 0.2,
    "correlation/A/AB": 0.5,
    "curve/USD/par/2Y": 0.03,
    "curve/USD/par/10Y": 0.04,
    "curve/EUR/zero": 0.02,
    "fx/EURUSD": 1.2,
    "fx/USDJPY": 150.0,
    **{f"model/V/vasicek/{name}": 0.05 for name in ("r0", "a", "b", "sigma")},
}
MARKET = Market.of(QUOTES, Clock(np.datetime64("2027-01-04")))


def changes(shifts):
    other = MARKET.shifted(shifts)
    return {
        MARKET.factors.names[k]: other.values[k] for k in np.flatnonzero(other.differs_from(MARKET))
    }


@pytest.mark.parametrize(
    ("shifts", "expected"),
    [
        ({"spot/A": "-20%"}, {"spot/A": 80}),
        ({"spot": "x1.1", "spot/AB": 1}, {"spot/A": 110, "spot/AB": 56}),
        ({"vol": "+5pt"}, {"vol/A/1Y/100": 0.25}),
        ({"vol/A": "=0.3"}, {"vol/A/1Y/100": 0.3}),
        ({"vol": "0%"}, {}),
        ({"correlation/AB/A": -0.1}, {"correlation/A/AB": 0.4}),
        ({"curve/*/par/10Y": "+25bp"}, {"curve/USD/par/10Y": 0.0425}),
        ({"curve/USD": "+1bp"}, {"curve/USD/par/2Y": 0.0301, "curve/USD/par/10Y": 0.0401}),
        ({"curve/USD/zero/2Y": "+1bp"}, {"curve/USD/zero/2Y": 1e-4}),
        ({"curve/V": "+1bp"}, {"curve/V/zero": 1e-4}),
    ],
)
def test_shifts_move_what_they_name(shifts, expected):
    assert changes(shifts) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("shifts", "words"),
    [
        ({"vol": "-20%"}, "ambiguous"),
        ({"curve": "+1%"}, "ambiguous"),
        ({"spot/AC": "+1%"}, "matches no factor"),
        ({"spo": "+1%"}, "did you mean 'spot'"),
        ({"spot/A/*": "+1%"}, "matches no factor"),
        ({"curve/V": "x2"}, "only be added to"),
        ({"spot": "lots"}, "not a shift"),
        ({"spot": "x10%"}, "not a shift"),
        ({"spot": float("nan")}, "not a shift"),
    ],
)
def test_unclear_shifts_are_refused(shifts, words):
    with pytest.raises(InputError, match=words):
        MARKET.shifted(shifts)


def test_exchange_rates_go_either_way_and_through_a_third_currency():
    rates = [
        MARKET.exchange_rate(*pair) for pair in (("EUR", "USD"), ("JPY", "USD"), ("EUR", "JPY"))
    ]
    assert rates == pytest.approx([1.2, 1 / 150, 180])
    assert np.isnan(MARKET.exchange_rate("GBP", "USD"))
