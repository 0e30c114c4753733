"""The errors and warnings that users see."""

from collections.abc import Iterable
from dataclasses import dataclass


class PathriskError(Exception):
    """The work could not be done. The message says why, and what to do."""


class PathriskWarning(UserWarning):
    """The work goes on, but something deserves a look."""


@dataclass(frozen=True)
class Problem:
    """One fault in an input. `row` counts from 1, as an editor or a spreadsheet shows it."""

    message: str
    file: str = ""
    row: int | None = None
    column: str = ""

    def __str__(self) -> str:
        place = [
            self.file,
            "" if self.row is None else f"row {self.row}",
            f"column {self.column}" if self.column else "",
        ]
        where = ", ".join(filter(None, place))
        return f"{where}: {self.message}" if where else self.message


class InputError(PathriskError, ValueError):
    """Input was refused before any work. `problems` holds every fault found."""

    def __init__(self, problems: str | Iterable[Problem]) -> None:
        self.problems = [Problem(problems)] if isinstance(problems, str) else list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class PricingError(PathriskError):
    """One trade cannot be priced. In a book it becomes `failed`, and the others go on."""
