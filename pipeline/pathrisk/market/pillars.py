"""Where the quotes of curves and surfaces stand in time."""

from dataclasses import dataclass, field

import numpy as np

from pathrisk.market.times import is_iso_date, pillar_time

EARLIEST = 1e-7
"""A pillar that falls today stands this far ahead, so that a rate or vol still has a length."""


@dataclass(frozen=True)
class Clock:
    """The date of the quotes, and how many days later they are being used."""

    quote_date: np.datetime64
    age: int = 0
    _times: dict[str, float] = field(default_factory=dict, repr=False, compare=False)

    @property
    def today(self) -> np.datetime64:
        return self.quote_date + np.timedelta64(self.age, "D")

    def pillar(self, when: str) -> float:
        """A date draws nearer with age, while a tenor or a number keeps its length.

        It is negative only for a date that had passed when it was quoted.
        """
        if when not in self._times:
            time = pillar_time(when, self.today)
            passed = time < (-self.age / 365 if is_iso_date(when) else 0)
            self._times[when] = -1.0 if passed else max(time, EARLIEST)
        return self._times[when]

    def event(self, when: str) -> float:
        """An event draws nearer with age, however its time is written."""
        return pillar_time(when, self.quote_date) - self.age / 365
