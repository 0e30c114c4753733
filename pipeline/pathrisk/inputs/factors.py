"""The grammar of factor names, and the one spelling that each is held under."""

import re
from collections.abc import Callable
from functools import lru_cache

from pathrisk.inputs import dates
from pathrisk.inputs.numerals import read_numeral, shortest
from pathrisk.inputs.problems import CellError, one_of, quoted
from pathrisk.inputs.sheet import squash
from pathrisk.inputs.spellings import curve_name, is_overnight
from pathrisk.market.fx_smiles import WINGS
from pathrisk.market.kinds import DISCOUNT, FUTURE, KINDS, PARAMETER, WING, Scale
from pathrisk.market.times import MOST_YEARS, is_iso_date, tenor_name
from pathrisk.pricing.dynamics.registry import MODELS

_DECIMAL = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?", re.ASCII)
_LARGEST_STRIKE = 0.2
"""A larger rate with no sign was meant in percent or in basis points."""
_PAIR = re.compile("[A-Za-z]{6}")
_BY_DELTA = {"atm": "atm"} | {
    written: wing
    for wing in WINGS
    for written in (wing, wing[2:] + wing[:2], f"{wing[2:]}d{wing[:2]}")
}
_MODEL_NAMES = {squash(name): model for name, model in MODELS.items() if model.parameters}
_FORMS = {
    "spot": "spot/NAME",
    "forward": "forward/NAME/WHEN",
    "dividend_yield": "dividend_yield/NAME or dividend_yield/NAME/WHEN",
    "dividend": "dividend/NAME/WHEN",
    "vol": "vol/NAME, or vol/NAME/WHEN/STRIKE with a price, 90% or atm for the strike",
    "fx_vol": "fx_vol/EURUSD/WHEN/atm, or the same with rr25, bf25, rr10 or bf10",
    "split": "split/NAME",
    "correlation": "correlation/NAME/NAME",
    "fx": "fx/EURUSD",
    "curve": "curve/NAME/zero, curve/NAME/zero/WHEN, curve/NAME/discount/WHEN, "
    "curve/NAME/future/DATE, or curve/NAME/par/TENOR with par, swap, ois or deposit",
    "credit_spread": "credit_spread/NAME or credit_spread/NAME/WHEN",
    "recovery": "recovery/NAME",
    "fixing": "fixing/NAME/TENOR or fixing/NAME/ON",
    "swaption_vol": "swaption_vol/NAME/EXPIRY/TENOR or swaption_vol/NAME/EXPIRY/TENOR/OFFSET",
    "caplet_vol": "caplet_vol/NAME/EXPIRY/STRIKE",
    "cap_vol": "cap_vol/NAME/MATURITY/STRIKE",
    "model": "model/NAME/MODEL/PARAMETER",
}
_KIND_NAMES = {squash(name): name for name in _FORMS}

# A large market repeats the same few kinds, pillars and strikes under many names.
_remembered: Callable[[Callable[[str], str]], Callable[[str], str]] = lru_cache(2**14)


def looks_like_factor(text: str) -> bool:
    kind, slash, _ = text.partition("/")
    return bool(slash) and squash(kind) in _KIND_NAMES


@lru_cache(2**14)
def read_factor(text: str) -> tuple[str, Scale]:
    """A factor's canonical name, and the scale of its values."""
    first, *parts = map(str.strip, text.split("/"))
    kind = _kind(first)
    scale, form = KINDS[kind].scale, _FORMS[kind]
    if "*" in parts:
        raise CellError("has a *, which only a shift may; name the factor in full")
    if kind == "model" and len(parts) == 3 and all(parts):
        return _parameter(*parts)
    path = _path(kind, parts) if all(parts) else None
    if path is None:
        raise CellError(f"is not of the form {form}")
    if kind == "curve":
        scale = {"future": FUTURE, "discount": DISCOUNT}.get(parts[1].lower(), scale)
    return f"{kind}/{path}", WING if path.endswith(WINGS) and kind == "fx_vol" else scale


def _path(kind: str, parts: list[str]) -> str | None:
    match kind, parts:
        case "spot" | "split" | "recovery" | "dividend_yield" | "vol", [name]:
            return name
        case "vol", [name, when, strike]:
            return f"{name}/{_when(when)}/{_strike(strike)}"
        case "vol", [name, when]:
            return f"{name}/{_when(when)}/atm"
        case "fx_vol", [pair, when, quote] if _PAIR.fullmatch(pair) and squash(quote) in _BY_DELTA:
            return f"{pair.upper()}/{_when(when)}/{_BY_DELTA[squash(quote)]}"
        case "dividend" | "dividend_yield" | "forward", [name, when]:
            return f"{name}/{_when(when)}"
        case "correlation", [_, _]:
            return "/".join(sorted(parts))
        case "fx", [_] | [_, _] if _PAIR.fullmatch("".join(parts)):
            return "".join(parts).upper()
        case "curve", [name, zero] if zero.lower() == "zero":
            return f"{curve_name(name)}/zero"
        case "curve", [name, quote, when] if quote.lower() in ("zero", "discount"):
            return f"{curve_name(name)}/{quote.lower()}/{_when(when)}"
        case "curve", [name, quote, date] if quote.lower() == "future":
            return f"{curve_name(name)}/future/{_date(date)}"
        case "credit_spread", [name] | [name, _]:
            return "/".join([name, *map(_when, parts[1:])])
        case "curve", [name, quote, tenor] if quote.lower() in ("par", "swap", "ois", "deposit"):
            return f"{curve_name(name)}/{quote.lower()}/{_tenor(tenor)}"
        case "fixing", [name, *index] if is_overnight("".join(index)):
            return f"{curve_name(name)}/ON"
        case "fixing", [name, tenor]:
            return f"{curve_name(name)}/{_tenor(tenor)}"
        case "swaption_vol", [name, expiry, tenor]:
            return f"{curve_name(name)}/{_when(expiry)}/{_tenor(tenor)}"
        case "swaption_vol", [name, expiry, tenor, offset]:
            return f"{curve_name(name)}/{_when(expiry)}/{_tenor(tenor)}{_offset(offset)}"
        case "caplet_vol", [name, expiry, strike]:
            return f"{curve_name(name)}/{_when(expiry)}/{shortest(_rate(strike, 'a strike'))}"
        case "cap_vol", [name, tenor, strike]:
            return f"{curve_name(name)}/{_when(tenor)}/{shortest(_rate(strike, 'a strike'))}"
    return None


def _parameter(name: str, model: str, parameter: str) -> tuple[str, Scale]:
    built_in = _MODEL_NAMES.get(squash(model))
    if built_in is None:
        return f"model/{curve_name(name)}/{model}/{parameter}", PARAMETER
    known, parameter = built_in.parameters, parameter.lower()
    if parameter not in known:
        raise CellError(f"names no parameter of {built_in.name}; {one_of(parameter, known)}")
    owner = curve_name(name) if built_in.owned_by_curve else name
    return f"model/{owner}/{built_in.name}/{parameter}", known[parameter].scale


@_remembered
def _kind(text: str) -> str:
    if squash(text) not in _KIND_NAMES:
        raise CellError(f"is not a known kind of factor; {one_of(text, _FORMS)}")
    return _KIND_NAMES[squash(text)]


@_remembered
def _when(text: str) -> str:
    if tenor := "1D" if is_overnight(text) else dates.read_tenor(text):
        return tenor
    if _DECIMAL.fullmatch(text):
        if float(text) <= MOST_YEARS:
            return shortest(float(text))
        if date := dates.date_of_number(float(text)):
            return date.isoformat()
    elif (written := dates.read_date(text, dates.AHEAD)) and written.is_clear:
        return written.value(None).isoformat()
    raise CellError(f"has {quoted(text)} where a date (2027-03-19), a tenor (6M) or years belong")


@_remembered
def _tenor(text: str) -> str:
    if tenor := "1D" if is_overnight(text) else dates.read_tenor(text):
        return tenor
    if _DECIMAL.fullmatch(text) and 0 < float(text) <= MOST_YEARS:
        return tenor_name(round(12 * float(text), 4))
    raise CellError(f"has {quoted(text)} where a tenor such as 6M or 10Y belongs")


def _date(text: str) -> str:
    if not is_iso_date(when := _when(text)):
        raise CellError(
            f"has {quoted(text)} where the date belongs on which its three months start"
        )
    return when


def _rate(text: str, noun: str) -> float:
    numeral = read_numeral(text)
    rate = numeral.value(".") if numeral and "." in numeral.readings else None
    if numeral is None or rate is None or (abs(rate) > _LARGEST_STRIKE and not numeral.has_unit):
        raise CellError(f"has {quoted(text)} where {noun} belongs: a rate such as 2.5% or -50bp")
    return round(rate, 12) + 0.0


@_remembered
def _offset(text: str) -> str:
    """The last segment of a swaption vol, which one at the money does without."""
    offset = 0 if squash(text) == "atm" else _rate(text, "an offset from the forward")
    return f"/{offset * 10_000:+g}bp" if offset else ""


@_remembered
def _strike(text: str) -> str:
    if text.lower() == "atm":
        return "atm"
    number = text.removesuffix("%").rstrip()
    if not _DECIMAL.fullmatch(number) or not float(number):
        raise CellError(
            f"has {quoted(text)} where a strike belongs: a price such as 102.5, 90% or atm"
        )
    return shortest(float(number)) + "%" * (number != text)
