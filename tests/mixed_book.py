"""A small dated book with one trade for each engine's main paths, and its market."""

from books import option

BERMUDAN_DATES = ["2027-04-05", "2027-07-06", "2027-10-04", "2028-01-04"]
_SWAP = {"side": "payer", "rate": 0.036, "float_frequency": "6M", "quantity": 1000.0}
_YEARS = [f"{year}-03-15" for year in range(2028, 2033)]
_OPTION = _SWAP | {"product": "swaption", "start": "2028-03-15", "maturity": "2033-03-15"}
_BERMUDAN = _OPTION | {"exercise": "bermudan", "exercise_dates": _YEARS}
_BOND = {
    "product": "bond",
    "start": "2026-01-06",
    "maturity": "2034-01-06",
    "rate": 0.04,
    "quantity": -500.0,
}

TRADES = {
    "european": option("call", 104, "2027-09-17", quantity=10.0),
    "digital": option("put", 95, "2027-09-17", payoff="cash", quantity=100.0),
    "american": option("put", 103, "2027-11-19", exercise="american", quantity=-10.0),
    "flat_american": option("put", 52, "2027-11-19", "B", exercise="american", curve="FLAT"),
    "dividend": option("call", 48, "2027-11-19", "D", exercise="american", currency="EUR"),
    "bermudan": option("put", 102, None, exercise="bermudan", exercise_dates=BERMUDAN_DATES),
    "barrier": option("call", 100, "2027-12-17", barrier_type="down_in", barrier=88, rebate=1),
    "stock": {"product": "stock", "underlying": "D", "currency": "EUR", "quantity": 20.0},
    "bond": _BOND,
    "callable": _BOND | {"side": "call", "exercise_dates": ["2029-01-06", "2031-01-06"]},
    "swap": _SWAP
    | {
        "product": "swap",
        "start": "2026-10-15",
        "maturity": "2033-10-15",
        "forecast_curve": "FLAT",
    },
    "cap": {
        "product": "cap",
        "start": "2027-01-07",
        "maturity": "2030-01-07",
        "rate": 0.035,
        "frequency": "6M",
        "quantity": 1000.0,
    },
    "swaption": _BERMUDAN | {"forecast_curve": "FLAT"},
    "calibrated": _BERMUDAN | {"currency": "EUR", "rate": 0.025, "side": "receiver"},
    "vasicek": _OPTION | {"expiry": "2028-03-15", "model": "vasicek", "curve": "V"},
}
BOOK = [
    trade
    | {
        "trade_id": name,
        "book": "equities" if "underlying" in trade else "rates",
        "desk": "AB"[n % 2],
    }
    for n, (name, trade) in enumerate(TRADES.items())
]
QUOTES = {
    "spot/A": 100.0, "spot/B": 50.0, "spot/D": 49.0, "vol/B": 0.3, "vol/D": 0.28,
    "vol/A/6M/90": 0.27, "vol/A/6M/110": 0.24, "vol/A/18M/90": 0.26, "vol/A/18M/110": 0.245,
    "dividend_yield/A": 0.01, "dividend/D/2027-05-10": 1.5, "fx/EURUSD": 1.1,
    "curve/USD/par/6M": 0.034, "curve/USD/par/2Y": 0.033, "curve/USD/par/5Y": 0.036,
    "curve/USD/par/10Y": 0.04, "curve/FLAT/zero": 0.037,
    "curve/EUR/zero/1Y": 0.02, "curve/EUR/zero/5Y": 0.024, "curve/EUR/zero/10Y": 0.027,
    "model/USD/hull_white/a": 0.04, "model/USD/hull_white/sigma": 0.01,
    "model/EUR/hull_white/a": 0.03,
    "swaption_vol/EUR/1Y/5Y": 0.008, "swaption_vol/EUR/5Y/1Y": 0.0075,
    "model/V/vasicek/r0": 0.03, "model/V/vasicek/a": 0.2, "model/V/vasicek/b": 0.045,
    "model/V/vasicek/sigma": 0.012,
}  # fmt: skip
HISTORY = [("2026-10-13", "fixing/FLAT/6M", 0.039)]


def scales():
    return [
        abs(trade.get("quantity", 1))
        * (1 if trade.get("payoff") == "cash" else QUOTES.get(f"spot/{trade.get('underlying')}", 1))
        for trade in BOOK
    ]


def by_hand(change, *prefixes, quotes=QUOTES):
    """The quotes, with those whose names start so changed."""
    return {name: change(v) if name.startswith(prefixes) else v for name, v in quotes.items()}
