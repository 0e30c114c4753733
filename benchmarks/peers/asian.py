"""An arithmetic Asian call with 52 fixings, by Monte Carlo, at equal root mean square error."""

import numpy as np
import QuantLib as ql

from peers import cases, independent
from peers.findings import Finding, at_least, duration, small, table, times
from peers.quantlib import FlatMarket, on_days, valued
from peers.race import Race
from peers.rungs import Rung
from peers.timing import loop

TITLE = "Arithmetic Asian, 52 fixings, Monte Carlo"
SOBOL, RANDOM, CHOI = "Sobol, bridge, control", "pseudo-random, antithetic, control", "Choi"


def _rms(rung: Rung) -> float:
    return float(np.sqrt(np.mean(rung.errors**2)))


def _time_to_reach(rungs: list[Rung], error: float, order: float | None) -> float:
    """From a power law through the largest settings; its `order` is fitted if not given."""
    seconds, errors = np.log([(rung.seconds, _rms(rung)) for rung in rungs[-5:]]).T
    order = order or -np.polyfit(seconds, errors, 1)[0]
    return float(np.exp(seconds.mean() + (errors.mean() - np.log(error)) / order))


def measure(quick: bool) -> Finding:
    drawn = cases.draw(50 if quick else 1000, seed=6, days=(260, 731))
    days = cases.spread_over(drawn, 52)
    terms = {"product": "asian", "side": "call", "average": "arithmetic", "solver": "monte_carlo"}
    trades = cases.options(drawn, fixing_dates=cases.listed(days), **terms)
    sample, flat = cases.sample(drawn.assign(fixings=list(days)), 8 if quick else 16), FlatMarket()
    exact, doubt = independent.settled(
        (
            independent.asian_call(cases.SPOT, c.strike, c.fixings / 365, c.vol, c.rate, c.q)
            for c in sample
        ),
        cases.SPOT,
    )
    race = Race(trades, cases.market(cases.quotes()), exact, cases.SPOT, 1e-4, quick)
    race.run_ours(1e-6)
    ours, target = race.ours, _rms(race.ours)

    def run(name, setting, engine) -> Rung:
        def price(case):
            flat.move_to(case)
            dates = on_days(case.fixings)
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, case.strike)
            option = ql.DiscreteAveragingAsianOption(
                ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
            )
            return valued(option, engine(case.Index + 1))

        values, seconds = loop(price, sample)
        race.rungs.append(Rung("QuantLib", name, setting, seconds, race.errors(values)))
        return race.rungs[-1]

    def sampled(name, paths) -> Rung:
        sobol = name == SOBOL
        options = ("ld" if sobol else "pr", sobol, not sobol, True, paths - sobol, None, None)
        return run(
            name,
            f"{paths:,} paths",
            lambda seed: ql.MCDiscreteArithmeticAPEngine(flat.process, *options, seed),
        )

    def integrated(fineness) -> Rung:
        return run(CHOI, f"λ = {fineness}", lambda _: ql.ChoiAsianEngine(flat.process, fineness))

    ladders = {SOBOL: [], RANDOM: [], CHOI: []}
    for name, settings in (
        (SOBOL, 2 ** np.arange(7, 12 if quick else 18)),
        (RANDOM, 2 ** np.arange(6, 10 if quick else 14)),
        (CHOI, np.array([2, 4, 6, 8] if quick else [2, 4, 6, 8, 10, 12, 15])),
    ):
        for setting in settings.tolist():
            ladders[name].append(integrated(setting) if name == CHOI else sampled(name, setting))
            if _rms(ladders[name][-1]) <= target or ladders[name][-1].seconds > 1.5:
                break
    rows = [
        ["**pathrisk**", ours.setting, duration(ours.seconds), small(target), "", ""],
        ["pathrisk, solver alone", "", duration(race.solver), "", "", ""],
    ]
    ratios, losses = {}, []
    for name, rungs in ladders.items():
        last, dagger = rungs[-1], " †" if _rms(rungs[-1]) > target else ""
        equal = _time_to_reach(rungs, target, 0.5 if name == RANDOM else None)
        equal = last.seconds if name == CHOI else equal
        ratios[name] = min(equal, last.seconds) / ours.seconds, dagger
        measured = [duration(last.seconds), small(_rms(last)) + dagger]
        projected = "" if name == CHOI else times(equal / ours.seconds)
        ratio = times(last.seconds / ours.seconds)
        rows.append([f"QuantLib: {name}", last.setting, *measured, ratio, projected])
    if ratios[CHOI][0] < 50 and not ratios[CHOI][1]:
        losses.append(
            f"{TITLE}: against QuantLib's `ChoiAsianEngine`, which is a quadrature and not Monte "
            f"Carlo, our speed is only {times(ratios[CHOI][0])}."
        )
    header = ["Engine", "Setting", "Time a trade", "RMS error", "Over our time"]
    text = (
        "Calls of nine months to two years, at our default tolerance for Monte Carlo. Sobol "
        "points have no standard error in QuantLib, so both sides are compared by root mean "
        "square error. The last column is a projection: a power law through the five largest "
        "settings, of order ½ for pseudo-random paths and fitted for Sobol points. The first table "
        "takes the smaller of the two Sobol ratios. Choi's engine is a quadrature, shown for "
        "comparison. The reference is Carverhill and Clewlow's recursion of densities; two grids "
        f"differ by {small(doubt)}. {race.sizes()}\n\n"
        + table([*header, "At equal error, projected"], rows)
    )
    line = at_least(f"{TITLE}, at equal error", ratios[SOBOL][0], 50, 300, note=ratios[SOBOL][1])
    return Finding(TITLE, [line], text, losses, race.curves(_rms), target)
