"""The commands that work on input files. Each imports what it needs when it runs."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

import pathrisk
from pathrisk.cli import options
from pathrisk.cli.options import show
from pathrisk.prose import counted


def init(folder: Annotated[Path, Argument(help="Where to put them.")]) -> None:
    """Write sample workflows and synthetic data, ready to run."""
    import shlex

    workflow = pathrisk.init(folder)
    print(f"Wrote the samples. Next:\n  pathrisk run {shlex.quote(str(workflow))}", file=sys.stderr)


def check(
    files: Annotated[list[str], Argument(help="A workflow file; or trade files, with --market.")],
    market: Annotated[list[str] | None, Option(metavar="FILE...", help="Market files.")] = None,
    as_of: options.AsOf = None,
    carry_days: options.CarryDays = None,
    equity_model: options.EquityModel = None,
    work_budget: options.WorkBudget = None,
    format: options.Format = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    labels: options.Labels = None,
    strict: options.Strict = False,
) -> None:
    """List every problem and every missing factor, and estimate the cost, without pricing."""
    findings = pathrisk.check(
        files,
        market,
        as_of=as_of,
        carry_days=carry_days,
        equity_model=equity_model,
        work_budget=work_budget,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        labels=options.headings(labels),
        strict=strict,
    )
    if len(findings) or format not in (None, options.TableFormat.table):
        show(findings, format)
    counts = findings["severity"].value_counts()
    refused, failed = counts.get("refused", 0), counts.get("failed", 0)
    terms = findings.attrs["terms"]
    if kept := [label for label in findings.attrs["labels"] if label not in terms]:
        print(f"Kept as labels: {', '.join(map(repr, kept))}.", file=sys.stderr)
    if terms:
        print(f"Terms of some trades, and labels: {', '.join(map(repr, terms))}.", file=sys.stderr)
    if dearest := findings.attrs["dearest"]:
        work = "Pricing with Greeks" if market else "The run's pricing"
        named = ", ".join(f"{name} ({_roughly(seconds)})" for name, seconds in dearest.items())
        total = _roughly(findings.attrs["seconds"])
        print(f"{work} takes roughly {total} of one core. Dearest: {named}.", file=sys.stderr)
    if refused:
        verdict = f"{counted(refused, 'problem')} refuse{'s' * (int(refused) == 1)} the input."
    elif failed:
        verdict = f"{counted(failed, 'trade')} would fail."
    else:
        verdict = "The input is fit to price."
        if warned := counts.get("warning", 0):
            verdict += f" Read the {counted(warned, 'warning')} first."
    print(verdict, file=sys.stderr)
    if refused or failed:
        raise typer.Exit(2 if refused else 3)


def _roughly(seconds: float) -> str:
    units = (("h", 3600, 2), ("min", 60, 2), ("s", 1, 0.1), ("ms", 1e-3, 0))
    unit, size = next((unit, size) for unit, size, least in units if seconds >= least * size)
    return f"{float(f'{seconds / size:.2g}'):,.10g} {unit}"


def price(
    trades: Annotated[list[str], Argument(help="Trade files: CSV, TSV, xlsx or Parquet.")],
    market: Annotated[list[str], Option(metavar="FILE...", help="Market files.")],
    as_of: options.AsOf = None,
    carry_days: options.CarryDays = None,
    equity_model: options.EquityModel = None,
    greeks: Annotated[bool, Option("--greeks", help="Add delta, gamma, theta, vega, rho.")] = False,
    tolerance: Annotated[
        float | None, Option(metavar="X", help="Target error, over each trade's scale.")
    ] = None,
    work_budget: options.WorkBudget = None,
    solver: Annotated[
        Literal["auto", "gfdnm", "monte_carlo"] | None, Option(help="Overrides the trades' own.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Of Monte Carlo paths.")] = 0,
    format: options.Format = None,
    output: options.Output = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    labels: options.Labels = None,
    strict: options.Strict = False,
) -> None:
    """Value trades in this process, and store nothing."""
    from pathrisk.compiling import announcing

    with announcing(lambda: print("Compiling solvers; this happens once.", file=sys.stderr)):
        results = pathrisk.price(
            trades,
            market,
            as_of=as_of,
            carry_days=carry_days or 0,
            greeks=greeks,
            tolerance=tolerance,
            work_budget=1.0 if work_budget is None else work_budget,
            solver=solver,
            equity_model=equity_model or "black_scholes",
            seed=seed,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            labels=options.headings(labels),
            strict=strict,
        )
    show(results, format, output)
    counts = results["status"].value_counts()
    for status in ("expired", "imprecise", "failed"):
        if status in counts:
            count = f"{counts[status]:,} of {counted(len(results), 'trade')}"
            print(f"warning: {count} {status}; see their messages", file=sys.stderr)
    if "failed" in counts:
        raise typer.Exit(3)
