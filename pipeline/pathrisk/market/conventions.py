"""Market conventions by currency. A trade's own columns override them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conventions:
    calendar: str
    exchange_calendar: str
    fixed_day_count: str
    float_day_count: str
    spot_lag: int
    """Business days from a fixing to its period, and from today to a quoted swap's start."""
    bond_months: int
    swap_months: int = 12
    bond_day_count: str = "act/act"


CONVENTIONS = {
    "USD": Conventions("us", "nyse", "act/360", "act/360", spot_lag=2, bond_months=6),
    "EUR": Conventions("target", "target", "30/360", "act/360", spot_lag=2, bond_months=12),
    "GBP": Conventions("uk", "uk", "act/365f", "act/365f", spot_lag=0, bond_months=6),
    "JPY": Conventions("japan", "japan", "act/365f", "act/365f", spot_lag=2, bond_months=6),
}


def curve_currency(curve: str) -> str | None:
    """The currency with known conventions that a curve's name starts with."""
    currency = curve[:3].upper()
    return currency if currency in CONVENTIONS else None
