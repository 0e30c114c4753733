"""One sweep gives a claim's values at many times."""

from dataclasses import replace

import numpy as np
import pytest

from grid_cases import bermudan, black_scholes, cev, cev_option, lognormal, option
from pathrisk.models.processes import Diffusion, Dividends
from pathrisk.solvers.budget import Budget
from pathrisk.solvers.claim import Claim, Digital, Event, KnockOut, Trigger, Vanilla, claim_from
from pathrisk.solvers.gfdnm.diffusion.solve import solve, solve_at_times

STATES = np.array([70.0, 80, 84, 93, 100, 110, 125])
TIMES = np.array([0, 0.1, 0.10001, 0.15, 0.2, 0.20001, 0.3, 0.45])
TENTHS = np.arange(1, 11) / 10
SHARE = lognormal([100.0], 0.25, 0.01, 0.05)
PAR = Digital(1.0, -np.inf, 100.0, 0.0)
WATCHED = (KnockOut(82.0, False, times=TENTHS),)
CLAIMS = {
    "bermudan": bermudan(Vanilla(-1, 105), 1, 10),
    "american": option(-1, 105, 1, american=True),
    "watched on dates": option(1, 95, 1, knock_outs=(KnockOut(82.0, False, 3.0, TENTHS),)),
    "watched later": option(-1, 105, 1, knock_outs=(KnockOut(115.0, True, 2.0, None, 0.2),)),
    "double barrier": option(1, 95, 1, knock_outs=(KnockOut(75.0, False), KnockOut(120.0, True))),
    "american knock-out": option(-1, 105, 1, american=True, knock_outs=WATCHED),
    "american knock-in": option(-1, 95, 1, american=True, knock_outs=WATCHED, knocks_in=True),
    "continuous knock-in": replace(
        bermudan(Vanilla(-1, 95), 1, 10), knock_outs=(KnockOut(82.0, False),), knocks_in=True
    ),
    "note": Claim(
        [
            Event(t, Digital(1.0, 90.0, 2.0, 0.0), triggers=(Trigger(105, True, PAR),))
            for t in TENTHS
        ]
    ),
}


def paying(time):
    dates = np.array([0.2, 0.4, 0.7])
    ahead = dates[dates > time + 1e-9] - time
    return replace(SHARE, dividends=(Dividends(ahead, np.full(len(ahead), 2.0)),))


def test_cev_matches_its_closed_form_at_every_time():
    model = (0.04, 0.01, 2.5, 0.5)
    values, errors = solve_at_times(
        cev(100.0, *model), option(-1, 105, 1), 1e-6, TIMES, STATES, Budget()
    )
    exact = cev_option(-1, STATES, 105, 1 - TIMES[:, None], *model)
    assert (abs(values - exact) <= errors + 1e-9).all()
    assert errors.max() <= 1e-6


def test_a_vol_that_changes_with_time_is_read_from_each_time_on():
    model = Diffusion(
        lambda x, t: 0.04 * x, lambda x, t: (0.2 + 0.3 * t) * x, lambda x, t: 0.05, 100.0, 0.0
    )
    values, errors = solve_at_times(model, option(1, 100, 1), 1e-5, TIMES, STATES, Budget())
    left = 1 - TIMES[:, None]
    vols = np.sqrt((0.5**3 - (0.2 + 0.3 * TIMES[:, None]) ** 3) / 0.9 / left)
    assert (abs(values - black_scholes(1, STATES, 100, left, 0.05, 0.01, vols)) <= errors).all()
    assert errors.max() <= 1e-5


@pytest.mark.parametrize("process", [lambda time: SHARE, paying], ids=["yield", "dividends"])
@pytest.mark.parametrize("name", CLAIMS)
def test_each_time_agrees_with_a_solve_of_what_is_left(name, process):
    values, errors = solve_at_times(process(0.0), CLAIMS[name], 3e-3, TIMES, STATES, Budget())
    assert errors.max() <= 3e-3
    for time, value, error in zip(TIMES, values, errors, strict=True):
        alone = solve(process(time), claim_from(CLAIMS[name], time), 1e-3, states=STATES)
        assert (abs(value - alone.value) <= error + alone.error + 1e-9).all(), time


@pytest.mark.parametrize("name", ["continuous knock-in", "double barrier"])
def test_minutes_before_a_dividend_the_value_is_that_of_the_lower_spot(name):
    states, times = np.r_[76.8, 77.2, 83.8, 84.2, STATES[3:]], np.array([0.4 - 1e-7])
    values, errors = solve_at_times(paying(0.0), CLAIMS[name], 3e-3, times, states, Budget())
    after = solve(paying(0.4), claim_from(CLAIMS[name], 0.4), 1e-6, states=states - 2)
    assert (abs(values - after.value) <= errors + 1e-5).all()
    assert errors.max() <= 3e-3


def test_an_americans_error_holds_where_a_dividend_can_knock_it_out():
    rough, fine = (
        solve(paying(0.0), CLAIMS["american knock-out"], tolerance, states=STATES)
        for tolerance in (3e-3, 1e-5)
    )
    assert abs(rough.value - fine.value).max() <= rough.error.max() <= 3e-3
