"""The `pathrisk` command: it registers the subcommands, and turns errors into exit codes."""

import atexit
import gc
import os
import sys
import warnings
from itertools import pairwise
from typing import Annotated, Any

import typer

import pathrisk
from pathrisk.cli import exploring, implying, operations, pricing, questions
from pathrisk.errors import InputError, PathriskError, PathriskWarning

_OBJECTS_BETWEEN_COLLECTIONS = 500_000
_FLAGS = ("--greeks", "--strict")

app = typer.Typer(
    help="Revalue a derivatives book, sweep its risk on a Dask cluster, and query the results.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    *(pricing.init, pricing.check, pricing.price, implying.imply, operations.run, operations.runs),
    *(
        questions.export,
        questions.query,
        questions.added_var,
        questions.added_exposure,
        questions.report,
        operations.verify,
        operations.prune,
    ),
    *(exploring.explore, exploring.demo),
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pathrisk {pathrisk.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, PathriskWarning):
            _say(f"warning: {message}")
        else:
            show_others(message, category, *place, **more)

    warnings.showwarning = show
    # The matrices here are small, and Dask owns the parallelism.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A huge page is cleared whole, which costs more than it saves on arrays that do not last.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    os.environ.setdefault("MIMALLOC_ALLOW_THP", "0")
    # Imports make many lasting objects, and looking them over again and again takes a third of a
    # short command's time. So does doing it once more on the way out.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        app(args=_repeat_market_option(sys.argv[1:]), prog_name="pathrisk")
    except PathriskError as error:
        _say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)


def _say(text: str) -> None:
    """Messages quote users' text, which must not reach a terminal as control codes."""
    print(
        "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text), file=sys.stderr
    )


def _repeat_market_option(arguments: list[str]) -> list[str]:
    """Read `TRADES --market A B` as `TRADES --market A --market B`."""
    spread, has_trades = arguments[:1], False
    for before, argument in pairwise(arguments):
        is_value = before.startswith("-") and "=" not in before and before not in _FLAGS
        if not argument.startswith("-") and not is_value:
            if has_trades and spread[-2:-1] == ["--market"]:
                spread.append("--market")
            has_trades = True
        spread.append(argument)
    return spread
