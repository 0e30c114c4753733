"""Tables of scenarios, and the checks of scenarios and sweeps that need no market."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pathrisk.errors import InputError, Problem
from pathrisk.inputs.limits import MOST_QUOTES, MOST_SCENARIOS, MOST_SURFACE_CELLS
from pathrisk.inputs.notation import Notation
from pathrisk.inputs.numerals import shortest
from pathrisk.inputs.problems import CellError, quoted, refusal, refuse_any
from pathrisk.inputs.sheet import Form, Sheet, squash
from pathrisk.inputs.sources import Sources, open_sheets
from pathrisk.market.shifts import parse_move
from pathrisk.settings import FileOptions, Scenario, Settings, Shift

_COLUMNS = ("scenario", "factor", "shift")
_NOT_A_SHIFT = "is not a shift; write it like +25bp, -5pt, 0.01, -20%, x1.1 or =0.3"


def _score(headings: Sequence[str]) -> int:
    return int(set(_COLUMNS) <= set(map(squash, headings)))


_FORM = Form(_score, "the headings scenario, factor and shift", MOST_QUOTES)


def read_scenarios(sources: Sources, options: FileOptions) -> list[Scenario]:
    """The rows of one file that share a name are one scenario."""
    problems: list[Problem] = []
    scenarios: list[Scenario] = []
    for sheet in open_sheets(sources, _FORM, options, problems):
        scenarios += _scenarios(sheet, options)
        problems += sheet.problems
    refuse_any(problems)
    return scenarios


def _scenarios(sheet: Sheet, options: FileOptions) -> list[Scenario]:
    if not len(sheet):
        raise refusal(sheet.file, "has a header, but no scenarios below it")
    name, factor, shift = (next(h for h in sheet.headings if squash(h) == c) for c in _COLUMNS)
    notation = Notation(sheet, options, [shift], [])
    stored = sheet[shift].stored_numbers()
    codes, parsed = sheet.parse(shift, lambda text: _shift(text, notation), np.isnan(stored))
    shifts = stored.astype(object)
    shifts[np.isnan(stored)] = np.array(parsed, object)[codes]
    for position in np.flatnonzero(~np.isnan(stored)).tolist():
        # A spreadsheet stores -20% as -0.2, which as a plain number would be added.
        if sheet[shift][position].endswith("%"):
            shifts[position] = sheet[shift][position]
    names, factors = (sheet[heading].text.to_pylist() for heading in (name, factor))
    for heading, cells in ((name, names), (factor, factors), (shift, shifts)):
        sheet.require(np.array([cell is None for cell in cells]), heading, "fill it")
    found: dict[str, dict[str, Shift]] = {}
    repeated = np.zeros(len(sheet), bool)
    for position, (scenario, pattern, move) in enumerate(zip(names, factors, shifts, strict=True)):
        if None not in (scenario, pattern, move):
            repeated[position] = pattern in found.setdefault(scenario, {})
            found[scenario][pattern] = move
    sheet.refuse(repeated, factor, "is shifted twice in this scenario; keep one row")
    return [Scenario(name=scenario, shifts=moves) for scenario, moves in found.items()]


def _shift(text: str, notation: Notation) -> str:
    """A shift with its number respelled, since that may have a decimal comma."""
    text = text.removeprefix("'").strip()
    rest = text.lstrip("xX×*=")
    number = rest.rstrip("%bBpPtTsS ")
    try:
        amount = shortest(notation.number(number)[0])
        sign = "+" if number.startswith("+") else ""
        shift = text.removesuffix(rest) + sign + amount + rest.removeprefix(number).strip()
        parse_move(shift)
    except InputError:
        raise CellError(_NOT_A_SHIFT) from None
    except CellError as error:
        raise error if "--decimal" in str(error) else CellError(_NOT_A_SHIFT) from None
    return shift


def scenario_faults(settings: Settings) -> Iterator[str]:
    """Each fault, as its key and a message."""
    named = [item.name for item in settings.scenarios] + [item.name for item in settings.sweeps]
    for name, count in Counter(named).items():
        if count > 1:
            yield f"the name {quoted(name)} is given to {count} scenarios or sweeps; rename them"
    cells = sum(math.prod(map(len, sweep.axes.values())) for sweep in settings.sweeps)
    if len(settings.scenarios) + cells > MOST_SCENARIOS:
        yield (
            f"scenarios, sweeps: {len(settings.scenarios):,} scenarios and {cells:,} sweep cells "
            f"are over the limit of {MOST_SCENARIOS:,}; use fewer, or split the workflow"
        )
    parameters = settings.surfaces.parameters if settings.surfaces else {}
    if (cells := math.prod(len(axis) + 1 for axis in parameters.values())) > MOST_SURFACE_CELLS:
        yield (
            f"surfaces.parameters: {cells:,} combinations are over the limit of "
            f"{MOST_SURFACE_CELLS:,}; use fewer shifts"
        )
    for key, shifts in _axes(settings):
        try:
            if len({parse_move(shift) for shift in shifts}) < len(shifts):
                yield f"{key}: lists one shift twice; remove one"
        except InputError as error:
            yield f"{key}: {error}"


def _axes(settings: Settings) -> Iterator[tuple[str, list[Shift]]]:
    for number, scenario in enumerate(settings.scenarios, 1):
        for pattern, shift in scenario.shifts.items():
            yield f"scenarios[{number}].shifts.{pattern}", [shift]
    for number, sweep in enumerate(settings.sweeps, 1):
        for pattern, shifts in sweep.axes.items():
            yield f"sweeps[{number}].axes.{pattern}", shifts
    for pattern, shifts in (settings.surfaces.parameters if settings.surfaces else {}).items():
        yield f"surfaces.parameters.{pattern}", shifts
