"""A workflow of European calls with known values, and models that break their worker."""

import math
from statistics import NormalDist

SPOT, VOL, RATE = 100.0, 0.2, 0.03
MARKET = f"""date,factor,value
2026-01-05,spot/ACME,{SPOT}
2026-01-05,vol/ACME,{VOL}
2026-01-05,curve/USD/zero,{RATE}
"""
MODELS = """
import ctypes, os, signal, sys
from pathrisk import Diffusion

def broken(fault):
    def drift(x, t):
        fault()
        return 0.03 * x
    return Diffusion(drift, lambda x, t: 0.2 * x, lambda x, t: 0.03, start=100.0, lower=0.0)

killer = broken(lambda: os.kill(os.getpid(), signal.SIGKILL))
# PyDLL keeps the GIL, so no Python thread in the worker can come to the rescue.
sleeper = broken(lambda: ctypes.PyDLL(None).sleep(600))
quitter = broken(lambda: sys.exit(0))
"""


def strike(row):
    return 80 + row / 8


def call_value(row):
    """Black-Scholes, one year."""
    upper = (math.log(SPOT / strike(row)) + RATE) / VOL + VOL / 2
    normal = NormalDist().cdf
    return SPOT * normal(upper) - strike(row) * math.exp(-RATE) * normal(upper - VOL)


def write_workflow(folder, size, *, sections="", models=None, underlyings=None):
    """`models` and `underlyings` replace those of some rows."""
    folder.mkdir(parents=True, exist_ok=True)
    models, underlyings = models or {}, underlyings or {}
    rows = [
        f"T{row},{'AB'[row % 2]},USD,option,1,{underlyings.get(row, 'ACME')},call,"
        f"{strike(row)},2027-01-05,{models.get(row, '')}\n"
        for row in range(size)
    ]
    header = "trade_id,book,currency,product,quantity,underlying,side,strike,expiry,model\n"
    (folder / "trades.csv").write_text(header + "".join(rows))
    (folder / "market.csv").write_text(MARKET)
    if models:
        (folder / "faults.py").write_text(MODELS)
        named = "".join(f'{name} = "faults.py:{name}"\n' for name in sorted({*models.values()}))
        sections += f"\n[models]\n{named}"
    path = folder / "nightly.toml"
    path.write_text(
        'name = "nightly"\ntrades = ["trades.csv"]\nmarket = ["market.csv"]\nstore = "runs"\n'
        f'base_currency = "USD"\n{sections}'
    )
    return path
