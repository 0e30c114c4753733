from pathlib import Path

import numpy as np
import pytest

from input_files import OPTION, market_file, places, problems, save, trade_file
from pathrisk.inputs.workflow import read_workflow
from pathrisk.settings import FileOptions, Scenario, UserCode

FILES = 'trades = "../trades.csv"\nmarket = ["../market.csv"]\n'
CRASH = '[[scenarios]]\nname = "crash"\nshifts = { spot = "-20%" }\n'


@pytest.fixture
def workflow(tmp_path):
    trade_file(tmp_path, OPTION)
    market_file(tmp_path, {"spot/ACME": 100})
    (tmp_path / "flows").mkdir()
    return lambda text: save(tmp_path / "flows", FILES + text, "nightly.toml")


def test_paths_are_relative_to_the_file(workflow, tmp_path):
    read = read_workflow(workflow('store = "../runs"\nbase_currency = "usd"\n[greeks]\n' + CRASH))
    settings = read.inputs.settings
    assert read.store == str(tmp_path.resolve() / "runs")
    assert (settings.name, settings.base_currency) == ("nightly", "USD")
    assert settings.greeks is not None
    assert settings.scenarios == [Scenario(name="crash", shifts={"spot": "-20%"})]
    assert read.inputs.as_of == np.datetime64("2027-01-04")
    assert read_workflow(workflow('store = "s3://bucket/a//b"')).store == "s3://bucket/a//b"


def test_arguments_override_the_file_key_by_key(workflow, tmp_path):
    trade_file(tmp_path, OPTION | {"expiry": "03/04/2027", "strike": "1.500"}, delimiter=";")
    path = workflow('as_of = 2020-01-01\n[files]\ndate_order = "dmy"\ndecimal = ","')
    assert "2020-01-01" in problems(read_workflow, path)[0].message
    read = read_workflow(path, as_of="2027-01-04", options=FileOptions(date_order="mdy"))
    [trade] = read.inputs.trades.table.to_pylist()
    assert (trade["expiry"], trade["strike"]) == (46450, 1500)


def test_users_code_is_read_but_not_run(workflow, tmp_path):
    save(tmp_path, "raise SystemExit\n", "mine.py")
    trade_file(tmp_path, OPTION | {"model": "mine"})
    settings = read_workflow(workflow('[models]\nmine = "../mine.py:MODEL"')).inputs.settings
    code = UserCode(file="mine.py", attribute="MODEL", source="raise SystemExit\n")
    assert settings.models == {"mine": code}


def test_scenario_files_follow_the_files_own_scenarios(workflow, tmp_path):
    save(tmp_path, "Scenario;Factor;Shift\nup;spot;+2,5%\nflat;vol;=0,3\nup;curve;-25 bp\n")
    path = workflow('scenario_files = "../input.csv"\n' + CRASH)
    assert [(s.name, s.shifts) for s in read_workflow(path).inputs.settings.scenarios] == [
        ("crash", {"spot": "-20%"}),
        ("up", {"spot": "+2.5%", "curve": "-25bp"}),
        ("flat", {"vol": "=0.3"}),
    ]
    save(tmp_path, "scenario,factor,shift\na,spot,much\nb,,1\nc,vol,1\nc,vol,2\n")
    assert places(problems(read_workflow, path)) == [(2, "shift"), (3, "factor"), (5, "factor")]


HUGE = ", ".join(f"{axis} = {list(range(1, 51))}" for axis in ("spot", "vol", "fx"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tolerence = 1e-4", "tolerence: is not a known key; did you mean tolerance?"),
        ('stor = "x"', "did you mean store?"),
        ("[greeks]\nbucket = true", "greeks.bucket: is not a known key; did you mean buckets?"),
        ("[greeks]\nseed = 1", "greeks.seed: is under a [section]"),
        ("greeks = true", "greeks: should be a table"),
        ("tolerance = 5", "tolerance: is '5'"),
        ('[files]\ndate_order = "uk"', "files.date_order"),
        ("[var]\ndays = 5\nstart = 2027-01-01", "var: give either days or start"),
        ("[var]\ndays = true", "var.days: is true"),
        (CRASH + "weight = 1", "scenarios[1].weight: is not a known key; use one of name, shifts"),
        (CRASH.replace("-20%", "lots"), "scenarios[1].shifts.spot: 'lots' is not a shift"),
        (CRASH.replace('"-20%"', "[1]"), "scenarios[1].shifts.spot: is '[1]'"),
        (CRASH.replace("[[scenarios]]", "[scenarios]"), "[[scenarios]]"),
        (CRASH * 2, "'crash' is given to 2"),
        ('[[sweeps]]\nname = "s"\naxes = { vol = ["1pt", "100bp"] }', "one shift twice"),
        (f'[[sweeps]]\nname = "s"\naxes = {{ {HUGE} }}', "125,000 sweep cells"),
        (f"[surfaces]\nparameters = {{ {HUGE} }}", "over the limit of 10,000"),
        ('[models]\nmine = "mine.py"', "file.py:attribute"),
        ('[models]\nmine = "none.py:M"', "no such file"),
        ("[[sweeps]", "not valid TOML"),
        ('[models]\nheston = "mine.py:M"', "a name of its own"),
    ],
)
def test_a_fault_names_its_key_and_remedy(workflow, text, message):
    path = workflow(text)
    [problem] = problems(read_workflow, path)
    assert problem.file == str(path)
    assert message in problem.message


def test_problems_of_all_files_come_together(workflow, tmp_path):
    trade_file(tmp_path, OPTION | {"strike": "x"})
    market_file(tmp_path, {"vol/ACME": 20})
    files = [Path(problem.file).name for problem in problems(read_workflow, workflow("sed = 1"))]
    assert files == ["nightly.toml", "trades.csv", "market.csv"]
