"""Units of measure, as headers spell them."""

from __future__ import annotations

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from ...model.quantity import HOURS_PER_YEAR

POWER, ENERGY, TIME, RATE, SHARE = "power", "energy", "time", "rate", "share"
LEAK, IMPEDANCE, LENGTH, VOLTAGE, CURRENT = "share per time", "impedance", "length", "voltage", "current"
IMPEDANCE_PER_LENGTH, SHARE_PER_LENGTH, OTHER = "impedance per length", "share per length", "something else"
USUAL = {
    POWER: "MW",
    ENERGY: "MWh",
    TIME: "h",
    RATE: "per year",
    SHARE: "pu",
    LEAK: "pu per h",
    IMPEDANCE: "ohm",
    LENGTH: "km",
    VOLTAGE: "kV",
    CURRENT: "kA",
    IMPEDANCE_PER_LENGTH: "ohm per km",
    SHARE_PER_LENGTH: "pu per km",
}
"""The unit that each quantity is converted to."""

_LONGEST_HEADER = 200  # beyond this it is not a header, and matching would be slow
_LONGEST_UNIT = 4  # words, as in "MWh per 15 min"
_PREFIXES = {
    "": Fraction(1, 10**6),
    "k": Fraction(1, 1000),
    "m": Fraction(1),
    "g": Fraction(1000),
    "t": Fraction(10**6),
}
_SPELLINGS: dict[str, tuple[str, Fraction | int]] = {
    **{f"{prefix}w {prefix}we {prefix}wel": (POWER, size) for prefix, size in _PREFIXES.items() if prefix},
    **{f"{prefix}va": (POWER, _PREFIXES[prefix]) for prefix in "kmg"},
    **{f"{prefix}wh": (ENERGY, size) for prefix, size in _PREFIXES.items()},
    "w watt watts": (POWER, _PREFIXES[""]),
    "kilowatt kilowatts": (POWER, _PREFIXES["k"]),
    "megawatt megawatts mwac": (POWER, 1),
    "gigawatt gigawatts": (POWER, 1000),
    "gj": (ENERGY, Fraction(10, 36)),
    "h hr hrs hour hours": (TIME, 1),
    "halfhour": (TIME, Fraction(1, 2)),
    "min mins minute minutes": (TIME, Fraction(1, 60)),
    "d day days": (TIME, 24),
    "wk week weeks": (TIME, 168),
    "month months": (TIME, Fraction(HOURS_PER_YEAR, 12)),
    "a y yr yrs year years annum": (TIME, HOURS_PER_YEAR),
    "percent pct": (SHARE, Fraction(1, 100)),
    "pu cf": (SHARE, 1),
    "ohm ohms ω": (IMPEDANCE, 1),
    "km": (LENGTH, 1),
    "mi mile miles": (LENGTH, Fraction("1.609344")),
    "kv": (VOLTAGE, 1),
    "ka": (CURRENT, 1),
    "amp amps ampere amperes": (CURRENT, Fraction(1, 1000)),
    "kvar mvar m3 hm3 mm3 mcm cfs eur usd gbp mmbtu": (OTHER, 1),
}
_ONLY_BY_THEMSELVES: dict[
    str, tuple[str, Fraction | int]
] = {  # in brackets or in a row of units; elsewhere these are a part of the name
    "factor factors fraction share perunit": (SHARE, 1),
    "m": (LENGTH, Fraction(1, 1000)),
    "v": (VOLTAGE, Fraction(1, 1000)),
}
_WORDS, _BY_THEMSELVES = (
    {word: (quantity, Fraction(size)) for words, (quantity, size) in table.items() for word in words.split()}
    for table in (_SPELLINGS, _ONLY_BY_THEMSELVES)
)
_RATIOS = {(ENERGY, TIME): POWER, (SHARE, TIME): LEAK, (IMPEDANCE, LENGTH): IMPEDANCE_PER_LENGTH}
_RATIOS |= {(SHARE, LENGTH): SHARE_PER_LENGTH}
_EVENTS = ("1", "f", "occ", "failures", "outages", "repairs", "events")
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")


class Measure(NamedTuple):
    quantity: str = ""  # none, if no unit is given
    factor: Fraction = Fraction(1)  # to the usual unit
    spelt: str = ""


def words_of(header: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", header[:_LONGEST_HEADER]).casefold()
    plain = re.sub(r"\b([a-z]+)\^?[-−]1\b", r" per \1", plain).replace("p.u.", "pu")
    for sign, word in (("%", "percent"), ("/", "per"), ("λ", "lambda"), ("μ", "mu"), ("#", "no")):
        plain = plain.replace(sign, f" {word} ")
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def _single(words: list[str]) -> tuple[str, Fraction] | None:
    """One unit, which may have a number before it, as in "15 min"."""
    found = re.fullmatch(r"([1-9]\d{0,3})?(\D\w*)", "".join(words))
    if not found or found[2] not in _WORDS or (len(words) > 1 and not found[1] and found[2] != "halfhour"):
        return None
    quantity, size = _WORDS[found[2]]
    return (quantity, size * int(found[1] or 1)) if not found[1] or quantity in (TIME, LENGTH) else None


def _measure(words: list[str], spelt: str) -> Measure | None:
    if "per" not in words:
        single = _single(words) if len(words) == 1 and not words[0][0].isdigit() else None
        return Measure(*single, spelt) if single else None
    above, below = words[: words.index("per")], _single(words[words.index("per") + 1 :])
    if not above or (len(above) == 1 and above[0] in _EVENTS):
        return Measure(RATE, HOURS_PER_YEAR / below[1], spelt) if below and below[0] == TIME else None
    if len(above) > 1 or not (top := _single(above)):
        return None
    if not below or (top[0], below[0]) not in _RATIOS:
        return Measure(OTHER, Fraction(1), spelt) if top[0] == OTHER else None
    return Measure(_RATIOS[top[0], below[0]], top[1] / below[1], spelt)


def as_unit(text: str) -> Measure | None:
    """The unit that this text is, as a whole."""
    words, spelt = words_of(text), text.strip().strip("[]()")
    words = words[1:] if words[:1] == ["in"] else words
    if "".join(words) in _BY_THEMSELVES:
        return Measure(*_BY_THEMSELVES["".join(words)], spelt)
    return _measure(words, spelt) if words else None


@lru_cache(2**16)
def split_unit(header: str) -> tuple[str, Measure]:
    """The header without its unit, and the unit: in brackets, or at the end, or as one of its words."""
    header = unicodedata.normalize("NFKC", header[:_LONGEST_HEADER]).strip()
    for brackets in reversed(list(_BRACKETS.finditer(header))):
        if measure := as_unit(brackets[1]):
            return f"{header[: brackets.start()].strip()} {header[brackets.end() :].strip()}".strip(" _"), measure
    starts = [0, *(gap.end() for gap in re.finditer(r"[\s_,\[(.-]+|(?<=\w)(?=[/%])", header))]
    for start in starts[-_LONGEST_UNIT - 1 :]:
        name, words = header[:start].rstrip(" _,[(.-"), words_of(header[start:])
        is_letter = len(words) == 1 and len(words[0]) == 1 and words[0] not in "hdω"  # "rate A" is no rate a year
        is_name = is_letter or name.lower().endswith((" of", "_of"))  # nor is "hour of day" in days
        if words and not is_name and (measure := _measure(words, header[start:].strip("[]()"))):
            if measure.quantity == RATE and words[0] != "per" and not name:  # "failures per year"
                name = words[0]
            return re.sub(r"[\s_]in$", "", name), measure
    for word in re.findall(r"[^\W_]{2,}", header):
        if (measure := _measure(words_of(word), word)) and measure.quantity in (POWER, ENERGY, IMPEDANCE):
            return header, measure
    if joined := re.fullmatch(r"(.{3,}?)([kmg]w|[kmgt]wh)", header, re.IGNORECASE | re.ASCII):  # as in "EnergyGWh"
        return joined[1], Measure(*_WORDS[joined[2].casefold()], joined[2])
    return header, Measure()
