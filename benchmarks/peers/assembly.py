"""Count vector instructions in the kernels. Run with an empty PATHRISK_CACHE, it prints JSON.

numba shows the assembly only of code that it has compiled in this process.
"""

import json
import re
import sys
import warnings

import pathrisk
from pathrisk.compiling.dispatching import Kernel
from synthetic import SAMPLE, trades
from synthetic_market import market

KERNELS = {
    "gfdnm.tuned.solve": "Sweep, with the band kernel",
    "gfdnm.tuned.boundary": "American boundary",
    "gfdnm.heston": "Heston's grid",
    "gfdnm.multi": "Grids of several dimensions",
    "monte_carlo.sobol": "Sobol points to normals",
    "monte_carlo.shocks": "Brownian bridge",
    "monte_carlo.steps": "Path steps",
    "monte_carlo.option_on_sum": "Asians and sum baskets",
    "monte_carlo.regression": "Exercise regression",
}
"""Modules and packages under `pathrisk.solvers`."""
_PACKED = re.compile(r"^\s*(?:vfn?m(?:add|sub)\d+pd\s.*%([xyz]mm)|fml[as].*(\.2d))", re.MULTILINE)
_SCALAR = re.compile(r"^\s*(?:vfn?m(?:add|sub)\d+sd|fn?m(?:add|sub))\s", re.MULTILINE)
# Multiplications and shifts only: a packed xor may merely clear a register.
_INTEGER = re.compile(r"^\s*vp(?:mul|s[lr]l)\w*\s", re.MULTILINE)
_BITS = {"xmm": 128, "ymm": 256, "zmm": 512, ".2d": 128}


def _assembly(kernel) -> str:
    """With all that it calls, since a helper becomes machine code only as a part of a kernel."""
    return "".join(map(kernel.inspect_asm, list(kernel.overloads)[:1]))


def counts() -> list[list]:
    compiled = {
        f"{function.__module__}.{function.__name__}.": function
        for name, module in list(sys.modules.items())
        if name.startswith("pathrisk.solvers")
        for function in vars(module).values()
        if isinstance(function, Kernel)
    }
    rows = []
    for name, job in KERNELS.items():
        own = (f for key, f in compiled.items() if key.startswith(f"pathrisk.solvers.{name}."))
        text = "".join(map(_assembly, own))
        widths = [_BITS["".join(register)] for register in _PACKED.findall(text)]
        others = [len(kind.findall(text)) for kind in (_INTEGER, _SCALAR)]
        rows.append([job, name, len(widths), max(widths, default=0), *others])
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", pathrisk.PathriskWarning)
    book = trades(dict.fromkeys(SAMPLE, 4))
    book.loc[book["kind"] == "heston", "exercise"] = ["american", "european"] * 2
    pathrisk.price(book, market())
    pathrisk.price(book[book["kind"] == "bermudan"], market(), solver="monte_carlo", tolerance=1e-2)
    print(json.dumps(counts()))
