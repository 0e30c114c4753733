"""QuantLib objects that a loop over trades shares."""

import QuantLib as ql

from peers.cases import SPOT, TODAY

ORIGIN = ql.DateParser.parseISO(str(TODAY))
DAY_COUNT = ql.Actual365Fixed()
SCHEMES = {
    "Crank-Nicolson": ql.FdmSchemeDesc.Douglas(),
    "TR-BDF2": ql.FdmSchemeDesc.TrBDF2(),
}
"""In one dimension, Douglas's scheme is Crank-Nicolson."""


def flat_curve(rate, origin=ORIGIN):
    ql.Settings.instance().evaluationDate = origin
    quote = rate if isinstance(rate, ql.Quote) else ql.SimpleQuote(float(rate))
    return ql.YieldTermStructureHandle(ql.FlatForward(origin, ql.QuoteHandle(quote), DAY_COUNT))


class FlatMarket:
    """One process for all trades. Each trade sets its quotes, and is handed its vol ready-made."""

    def __init__(self, origin=ORIGIN):
        self.spot, self.vol, self.rate, self.q = map(ql.SimpleQuote, (SPOT, 0.2, 0.0, 0.0))
        vol = ql.BlackConstantVol(origin, ql.NullCalendar(), ql.QuoteHandle(self.vol), DAY_COUNT)
        self.process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(self.spot),
            flat_curve(self.q, origin),
            flat_curve(self.rate, origin),
            ql.BlackVolTermStructureHandle(vol),
        )

    def move_to(self, case) -> None:
        self.vol.setValue(case.vol)
        self.rate.setValue(case.rate)
        self.q.setValue(case.q)


def put(strike):
    return ql.PlainVanillaPayoff(ql.Option.Put, strike)


def american_put(case, days_later=0):
    exercise = ql.AmericanExercise(ORIGIN, ORIGIN + case.days - days_later)
    return ql.VanillaOption(put(case.strike), exercise)


def on_days(days):
    return [ORIGIN + int(day) for day in days]


def valued(instrument, engine) -> float:
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def bumped(value, quote, size) -> tuple[float, float]:
    """`value()` with the quote moved up, and down."""
    level, found = quote.value(), []
    for moved in (level + size, level - size):
        quote.setValue(moved)
        found.append(value())
    quote.setValue(level)
    return found[0], found[1]
