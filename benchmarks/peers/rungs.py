"""Find a peer's cheapest setting that reaches an accuracy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

SLOWEST_OUTSIDE = 0.1
"""Seconds a trade, for the peers that no requirement rests on."""
_COSTLY, _OUTCLASSED = 0.1, 2.0
"""A ladder also ends at a costly setting with twice the error of a faster one of its library."""


@dataclass
class Rung:
    library: str
    engine: str
    setting: object
    seconds: float
    errors: np.ndarray

    @property
    def label(self) -> str:
        parts = self.setting if isinstance(self.setting, tuple) else [self.setting]
        return " × ".join(map(str, parts))

    @property
    def error(self) -> float:
        """The error that 9 trades in 10 stay within."""
        return float(np.quantile(self.errors, 0.9, method="inverted_cdf"))


class Ladders:
    """A ladder ends with the first setting that takes longer than `slowest` seconds a trade."""

    def __init__(self, exact, scale, accuracy: float, slowest: float, near: float = 1.5) -> None:
        self.exact, self.scale, self.accuracy, self.slowest = exact, scale, accuracy, slowest
        self.near = near
        self.rungs: list[Rung] = []

    def errors(self, values) -> np.ndarray:
        values = np.array(values, float).reshape(len(self.exact), -1)[:, 0]
        return np.nan_to_num(abs(values - self.exact) / self.scale, nan=np.inf)

    def climb(self, library: str, engine: str, settings: Iterable, run: Callable) -> None:
        """`run(setting)` gives the sample's values and the time of one. Cheap settings first."""
        for setting in settings:
            values, seconds = run(setting)
            rung = Rung(library, engine, setting, seconds, self.errors(values))
            rivals = [r for r in self.rungs if r.library == library and r.engine != engine]
            self.rungs.append(rung)
            least = min((r.error for r in rivals if r.seconds <= seconds), default=np.inf)
            if (
                min(rung.error, least) <= self.accuracy
                or seconds > min(self.slowest, np.inf if library == "QuantLib" else SLOWEST_OUTSIDE)
                or (seconds > _COSTLY and rung.error > _OUTCLASSED * least)
            ):
                return

    def up_to(self, slowest: float) -> "Ladders":
        """These ladders, had they ended sooner."""
        shorter, ended = Ladders(self.exact, self.scale, self.accuracy, slowest, self.near), set()
        for rung in self.rungs:
            if rung.engine not in ended:
                shorter.rungs.append(rung)
            if rung.seconds > slowest:
                ended.add(rung.engine)
        return shorter

    def best(self, library: str, engine: str | None = None, accuracy: float = 0.0) -> Rung:
        """The cheapest setting that reaches the accuracy, or else `near` times the least error."""
        own = [r for r in self.rungs if r.library == library and engine in (None, r.engine)]
        nearest = min(rung.error for rung in own)
        accuracy = accuracy or self.accuracy
        enough = accuracy if nearest <= accuracy else self.near * nearest
        return min((rung for rung in own if rung.error <= enough), key=lambda rung: rung.seconds)


def growing(first: int, factor: float = 2**0.5, count: int = 24) -> list[int]:
    return [round(first * factor**step) for step in range(count)]


def grids(first: int, steps_a_node: float) -> list[tuple[int, int]]:
    """Time steps and nodes. Each grid costs about 1.6 times the last."""
    return [(max(round(nodes * steps_a_node), 10), nodes) for nodes in growing(first, 2 ** (1 / 3))]
