"""The named factors of one day: what each is, and which object it belongs to."""

from collections.abc import Container, Mapping, Sequence
from functools import cached_property

import numpy as np

from pathrisk.arrays import Bools, Categorical, Floats, Ints
from pathrisk.market.conventions import discount_curve

IMPLIED_CURVE_MODELS = ("vasicek", "cir")
IMPLIED_CURVE_PARAMETERS = ("r0", "a", "b", "sigma")
"""These models imply a whole curve from these parameters."""
BOOTSTRAPPED = ("par", "swap", "ois", "deposit", "future")
"""Kinds of curve quote that are the rates of instruments."""
PRICES = ("spot", "fx", "forward", "dividend")
"""Kinds of factor that are amounts of money, and so move in proportion."""
EVENTS = ("fixing", "split")
"""Kinds of quote that record what happened on their date, and are no part of its market."""

_SEGMENTS_IN_GROUP = {"model": 3, "correlation": 3}


def group_of(name: str) -> str:
    parts = name.split("/")
    return "/".join(parts[: _SEGMENTS_IN_GROUP.get(parts[0], 2)])


def spot_factor(asset: str, quoted: Container[str]) -> str:
    """The factor that is an underlying's spot. A currency pair's is its exchange rate."""
    pair = f"fx/{asset.replace('/', '').upper()}"
    return pair if pair in quoted and f"spot/{asset}" not in quoted else f"spot/{asset}"


class Factors:
    """Names, and their places in a market's vector of values.

    A group is the object that factors make up: `curve/USD`, `vol/ACME`, `model/USD/g2`. Trades
    depend on groups.

    After the quotes come the spreads, which start at 0. They give zero rates something to shift
    where none is quoted: `curve/USD/zero/5Y` beside each other kind of curve quote, and
    `curve/USD/zero` for a model that implies its curve.
    """

    def __init__(self, quoted: Sequence[str]) -> None:
        events = tuple(f"{kind}/" for kind in EVENTS)
        self.names = [name for name in quoted if not name.startswith(events)]
        self.quoted = len(self.names)
        self.index = {name: place for place, name in enumerate(self.names)}
        self.parts = [name.split("/") for name in self.names]
        self.groups: dict[str, int] = {}
        self.members: dict[str, list[int]] = {}
        self.spread_of: dict[int, int] = {}
        self._segments: dict[int, Categorical] = {}
        group_ids = []
        for place, parts in enumerate(self.parts):
            group = "/".join(parts[: _SEGMENTS_IN_GROUP.get(parts[0], 2)])
            group_ids.append(self.groups.setdefault(group, len(self.groups)))
            self.members.setdefault(group, []).append(place)
        for place, parts in enumerate(self.parts[: self.quoted]):
            if spread := _spread_beside(parts):
                self.spread_of[place] = len(self.names)
                self.names.append("/".join(spread))
                self.parts.append(spread)
                group_ids.append(group_ids[place])
        self.group: Ints = np.array(group_ids, np.int64)

    def __len__(self) -> int:
        return len(self.names)

    def values(self, quotes: Mapping[str, float]) -> Floats:
        """A market's vector. It ends in NaN, so that the place -1 reads as missing."""
        quoted = [quotes[name] for name in self.names[: self.quoted]]
        return np.array([*quoted, *[0.0] * (len(self) - self.quoted), np.nan])

    def spot_of(self, asset: str) -> int:
        return self.index.get(spot_factor(asset, self.index), -1)

    def find(self, template: str, names: Categorical) -> Ints:
        """The place of `template`, with each name put for `{}`; -1 where it is not quoted."""
        return _look_up(self.index, template, names)

    def find_groups(self, template: str, names: Categorical) -> Ints:
        return _look_up(self.groups, template, names)

    def segment(self, depth: int) -> Categorical:
        """Each name's segment at a depth; empty where the name is shorter."""
        if depth not in self._segments:
            texts = [parts[depth] if depth < len(parts) else "" for parts in self.parts]
            codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
            coded = np.fromiter(map(codes.__getitem__, texts), np.int64, len(texts))
            self._segments[depth] = Categorical(coded, list(codes))
        return self._segments[depth]

    def of_kind(self, *kinds: str) -> Bools:
        return self.segment(0).isin(*kinds)

    def parameters(self, model: str, *names: str) -> Bools:
        return self.of_kind("model") & self.segment(2).isin(model) & self.segment(3).isin(*names)

    @cached_property
    def is_spread(self) -> Bools:
        return np.arange(len(self)) >= self.quoted

    @cached_property
    def zero_rates(self) -> Bools:
        return self.of_kind("curve") & self.segment(2).isin("zero")

    @cached_property
    def wings(self) -> Bools:
        """The risk reversals and butterflies of smiles by delta."""
        return self.of_kind("fx_vol") & ~self.segment(3).isin("atm")

    @cached_property
    def discount_factors(self) -> Bools:
        return self.of_kind("curve") & self.segment(2).isin("discount")

    @cached_property
    def discounted_on(self) -> Ints:
        """By group: the other curve that discounts its swap quotes, or -1. It ends in -1."""
        found = np.full(len(self.groups) + 1, -1)
        for place in np.flatnonzero(self.of_kind("curve") & self.segment(2).isin("swap")).tolist():
            if name := discount_curve(self.parts[place][1]):
                found[self.group[place]] = self.groups.get(f"curve/{name}", -1)
        return found

    def groups_of(self, moved: Bools) -> Bools:
        """Which groups hold a moved factor. It ends in False, for the group -1."""
        groups = np.zeros(len(self.groups) + 1, bool)
        groups[self.group[moved]] = True
        return groups


def _spread_beside(parts: list[str]) -> list[str] | None:
    if parts[0] == "curve" and parts[2] in (*BOOTSTRAPPED, "discount"):
        return ["curve", parts[1], "zero", parts[3]]
    if parts[0] == "model" and parts[2] in IMPLIED_CURVE_MODELS and parts[3] == "r0":
        return ["curve", parts[1], "zero"]
    return None


def _look_up(index: Mapping[str, int], template: str, names: Categorical) -> Ints:
    before, after = template.split("{}")
    return names.map_integers([index.get(before + name + after, -1) for name in names.names])
