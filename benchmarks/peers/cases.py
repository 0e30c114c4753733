"""Seeded random equity options on a synthetic market: eight smiles and 36 flat curves."""

import numpy as np
import pandas as pd

TODAY = np.datetime64("2027-01-04")
SPOT = 100.0
SMILE_STRIKES = np.arange(60.0, 141.0, 10.0)
LEVELS = np.linspace(0.16, 0.44, 8)
YIELDS = np.array([0.0, 0.02, 0.01, 0.03, 0.0, 0.015, 0.025, 0.005])
RATES = np.linspace(0.01, 0.06, 36)


def smile(level, strikes):
    x = np.log(strikes / SPOT)
    return level * (1 - 0.4 * x + 0.5 * x * x)


def vol_at(asset, strikes):
    """Variance is linear between the quoted strikes. It scales with the square of the level."""
    return LEVELS[asset] * np.sqrt(np.interp(strikes, SMILE_STRIKES, smile(1, SMILE_STRIKES) ** 2))


def draw(size: int, seed: int, days: tuple[int, int]) -> pd.DataFrame:
    """Each column has its own stream, so that a smaller draw is the start of a larger one."""
    streams = np.random.default_rng(seed).spawn(4)
    asset, curve = streams[0].integers(0, 8, size), streams[1].integers(0, len(RATES), size)
    strike = streams[2].uniform(80, 120, size).round(4)
    return pd.DataFrame(
        {
            "asset": asset,
            "curve": curve,
            "strike": strike,
            "days": streams[3].integers(*days, size),
            "vol": vol_at(asset, strike),
            "rate": RATES[curve],
            "q": YIELDS[asset],
        }
    )


def quotes(yields=YIELDS) -> dict[str, float]:
    """A smile has one expiry, so that each trade's vol is constant in time, as peers need."""
    found = {f"curve/C{curve}/zero": rate for curve, rate in enumerate(RATES)}
    for asset, level in enumerate(LEVELS):
        found |= {f"spot/A{asset}": SPOT, f"dividend_yield/A{asset}": yields[asset]}
        found |= {f"vol/A{asset}/1Y/{k:g}": smile(level, k) for k in SMILE_STRIKES}
    return found


def market(values: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"date": str(TODAY), "factor": values.keys(), "value": values.values()})


def dates(days) -> np.ndarray:
    return TODAY + np.asarray(days)


def listed(days) -> list[str]:
    """A cell of dates for each row of days from today."""
    return [";".join(row) for row in dates(days).astype(str)]


def trades(cases: pd.DataFrame, **columns) -> pd.DataFrame:
    common = {"trade_id": "T" + cases.index.astype(str), "currency": "USD", "quantity": 1.0}
    return pd.DataFrame(common | {"curve": "C" + cases["curve"].astype(str)} | columns)


def options(cases: pd.DataFrame, **columns) -> pd.DataFrame:
    plain = {"product": "option", "side": "put", "underlying": "A" + cases["asset"].astype(str)}
    plain |= {"strike": cases["strike"], "expiry": dates(cases["days"])}
    return trades(cases, **plain | columns)


def spread_over(cases: pd.DataFrame, count: int) -> np.ndarray:
    """Days of `count` evenly spaced dates that end at expiry."""
    return np.outer(cases["days"], np.arange(1, count + 1)) // count


def sample(cases: pd.DataFrame, size: int) -> list:
    return list(cases[:size].itertuples())
