"""A model that cannot fit a shifted market says so, wherever that market's figures are shown."""

import numpy as np
import pandas as pd
import pytest

from books import TODAY, market_frame, option, run, trades_frame

pytestmark = pytest.mark.filterwarnings("ignore::pathrisk.PathriskWarning")

EXPIRIES = {"3M": 0.25, "6M": 0.5, "1Y": 1.0, "2Y": 2.0}
VOLS = {
    f"vol/A/{name}/{strike}": round(0.2 - 0.12 * x / years**0.35 + 0.1 * x**2 / years**0.5, 5)
    for name, years in EXPIRIES.items()
    for strike in (80, 90, 95, 100, 105, 110, 120)
    for x in [np.log(strike / 100)]
}
QUOTES = {"spot/A": 100.0, "curve/USD/zero": 0.04} | VOLS
MODELS = ("heston", "local_vol", "black_scholes")
SECTIONS = """
[[scenarios]]
name = "kink"
shifts = { "vol/A/6M" = "+14pt" }
[[scenarios]]
name = "level"
shifts = { "vol" = "+2pt" }
[[sweeps]]
name = "ladder"
axes = { spot = ["-10%", "0%", "+10%"], "vol/A/6M" = ["+0pt", "+14pt"] }
[surfaces]
times = 8
parameters = { "vol/A/6M" = ["-0.2pt", "+0.2pt", "+14pt"] }
[var]
days = 10
confidence = [0.9]
"""


def put(model, **more):
    return option(expiry="2028-01-04", exercise="american", model=model, book=model, **more)


@pytest.fixture(scope="module")
def night(tmp_path_factory, shared_client):
    """At 34%, the six-month vols have more variance than the year's, which no diffusion can fit.

    History has that move once, and then small ones of all the vols.
    """
    days, frames = np.busday_offset(TODAY, np.arange(-10, 1)), []
    for number, day in enumerate(days):
        vols = {
            name: vol * (1 + 0.002 * (number % 2)) / (1.7 if number < 3 and "6M" in name else 1)
            for name, vol in VOLS.items()
        }
        frames.append(market_frame(QUOTES | vols, str(day)))
    trades = trades_frame([put(model, trade_id=model) for model in MODELS])
    found = run(
        tmp_path_factory.mktemp("misfits"), trades, pd.concat(frames), SECTIONS, shared_client
    )
    assert (found.table("values")["status"] == "ok").all()
    return found, str(days[3])


def test_scenarios_and_the_rungs_of_a_ladder(night):
    cells = night[0].table("scenarios")
    unfit = cells["scenario"].str.contains("kink|14pt") & (cells["trade_id"] != "black_scholes")
    assert unfit.sum() == 8
    assert (cells["status"] == np.where(unfit, "imprecise", "ok")).all()
    assert (cells.loc[unfit, "reason_code"] == "calibration_missed").all()
    assert cells.loc[unfit, "message"].str.contains("heston follows|local vol of A misses").all()
    own = cells[cells["trade_id"] == "heston"]
    assert own["message"].str.contains("heston is fitted to vol/A").all()


@pytest.mark.parametrize("model", MODELS)
def test_queries_and_what_ifs(night, model):
    shifts = ["-0.1pt", "+0.2pt", "+7pt", "+14pt"]
    found = night[0].query(model, shifts={"vol/A/6M": shifts})
    told = found["message"].str.contains("at a stored shift")
    assert told.tolist() == [False, False, *[model != "black_scholes"] * 2]
    assert (found.loc[told, "status"] == "imprecise").all()
    whole = night[0].what_if(shifts={"vol/A/6M": "+14pt"}).set_index("trade_id").loc[model]
    assert (whole["status"] == "imprecise") == (model != "black_scholes")


def test_value_at_risk_and_what_a_trade_adds(night):
    found, day = night
    messages = found.table("var").set_index("book")["message"]
    assert "includes 2 imprecise" in messages["(total)"]
    assert "imprecise" not in messages["black_scholes"]
    said = f"imprecise under 1 of the 10 days' moves, first that of {day}"
    trades = found.table("var_contributions").set_index("trade_id")["message"]
    for model, why in (("heston", "heston misses its 28 vols"), ("local_vol", "local vol of A")):
        assert all(said in text and why in text for text in (messages[model], trades[model]))
    assert said in found.added_var(trades_frame([put("heston")]))["message"].iloc[0]
