"""Write docs/performance.md and its picture from the rows' findings."""

import os
import platform
import re
import textwrap
from importlib.metadata import version
from pathlib import Path

import matplotlib.pyplot as plt

from peers.findings import MISSED, Finding, table
from peers.race import SLOWEST
from peers.rungs import SLOWEST_OUTSIDE

PICTURE = "images/performance.png"
METHOD = f"""\
- Trades are seeded, random and synthetic, each with its own strike, dates and vol. Errors are
  shares of a trade's scale (spot or notional), against references that share no code with pathrisk.
- pathrisk is timed through `pathrisk.price` on whole DataFrames: parsing, schedules and the error
  estimate are included. The batch is large, which hides a fixed cost of some milliseconds a call.
  "Solver alone" is the part spent in the solvers.
- A peer prices a sample of the same trades in a Python loop that shares processes, models and
  engines. Each engine climbs a ladder of settings. The peer's time is that of the cheapest setting,
  over all its engines, that reaches the accuracy on 9 sampled trades in 10. We must reach it on
  all. The peer is not charged for finding that setting, and gives no estimate of its error.
- † marks a peer that did not reach the accuracy. The time shown is that of its cheapest setting
  within 1.5 times its least error, so the ratio at equal accuracy is higher. A ladder ends above
  {SLOWEST} s a trade for QuantLib and {SLOWEST_OUTSIDE} s for the others, or once another engine
  of the same library is faster and has reached the accuracy or half the error.
- Times are CPU time on one core, the least of up to five repeats, with kernels already compiled.
  Whole commands and queries are timed by the clock.
- The required ratios are over QuantLib. FinancePy and Open Source Risk Engine (ORE) run in
  environments of their own, which the command makes in `benchmarks/.cache`. FinancePy is raced on
  swaptions, Americans without cash dividends, Europeans and Asians, and ORE on swaptions alone."""


def _machine(findings: list[Finding]) -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    named = re.search(r"model name\s*: (.*)", info)
    vectors = [name for name in ("avx512f", "avx2", "asimd") if name in info.split()][:1]
    versions = {name: version(name) for name in ("pathrisk", "numba", "numpy", "QuantLib")}
    for finding in findings:
        versions |= finding.versions
    hardware = [named[1] if named else platform.machine(), f"{os.cpu_count()} cores", *vectors]
    software = [f"Python {platform.python_version()}", *map(" ".join, versions.items())]
    return f"{', '.join(hardware)}; {platform.system()}. {', '.join(software)}."


def _draw(findings: list[Finding], path: Path) -> None:
    rows = (len(findings) + 1) // 2
    figure, panels = plt.subplots(rows, 2, figsize=(12, 4.4 * rows), layout="constrained")
    for axes, finding in zip(panels.flat, findings, strict=False):
        for name, points in finding.curves.items():
            style = {"color": "black", "marker": "D"} if name == "pathrisk" else {"marker": "."}
            axes.loglog(*zip(*points, strict=True), label=name, **style)
        axes.axhline(finding.accuracy, color="0.4", linestyle=":")
        axes.set(title=finding.title, xlabel="CPU seconds a trade", ylabel="Error, of scale")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    for axes in panels.flat[len(findings) :]:
        axes.remove()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)


def _wrapped(text: str, indent: str = "") -> str:
    options = {"subsequent_indent": indent, "break_on_hyphens": False, "break_long_words": False}
    return "\n\n".join(
        part if part.startswith("|") else textwrap.fill(part, 100, **options)
        for part in text.split("\n\n")
    )


def write(page: Path, findings: list[Finding], caveats: list[str]) -> None:
    lines = [line for finding in findings for line in finding.lines]
    losses = [
        f"{line.work}: {line.measured}, where {line.required} is required."
        for line in lines
        if line.verdict == MISSED
    ]
    losses += [loss for finding in findings for loss in finding.losses]
    parts = [
        "# Performance",
        _wrapped(
            "`python benchmarks/compare.py` runs pathrisk beside its peers and writes this page. "
            "`--rows swaption,nightly` repeats only some rows, and `--quick` tries small sizes. "
            f"Measured on: {_machine(findings)}"
        ),
        *(f"**{caveat}**" for caveat in caveats),
        "A plain ratio is QuantLib's time over ours. † is explained under [Method](#method).",
        table(
            ["Work", "Required", "Aim", "Measured", "Verdict"],
            [list(vars(line).values()) for line in lines],
        ),
        "## Where we fall short",
        "\n".join(_wrapped(f"- {loss}", "  ") for loss in losses) or "Nowhere, in these rows.",
        "## Method",
        METHOD,
    ]
    if raced := [finding for finding in findings if finding.curves]:
        _draw(raced, page.parent / PICTURE)
        parts += [
            "## Error against time",
            "Each point is one setting, and the dotted line is the accuracy asked for. The error "
            "is that of 9\ntrades in 10; for the Asian it is the root mean square.",
            f"![Error against CPU time for each engine]({PICTURE})",
        ]
    for finding in findings:
        parts += [f"## {finding.title}", _wrapped(finding.text)]
    page.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
