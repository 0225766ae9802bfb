"""Profiles that are not laid out as a column for each series and a row for each step.

A table may have a row for each zone and time, a row for each day, or a column for each weather year.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from fractions import Fraction
from itertools import pairwise

from ...model.errors import quoted
from ...model.profile import SYSTEM
from ...model.quantity import Level, as_level, spell
from ..source import Reading
from .headers import Column, key_of, position_of
from .sheet import Row, Table, headers_found, tidy_id
from .stamps import CLOCK_COLUMNS, PERIODS_A_DAY, is_stamp, labels
from .targets import Targets
from .units import split_unit

ZONE = "zone"  # the key under `columns` for the column that says whose each row is
WEIGHT, REPEATS = "weight", "repeats"
OF_THE_STEP = (*CLOCK_COLUMNS, WEIGHT, REPEATS)
"""The fields that are no series."""
BLANK = ("", "-", "n/e", "n/a", "nan")
_YEAR = re.compile(r"(?:cy|wy|year|weatheryear|climateyear)?((?:19|20)\d\d)|(ws\d\d?)")
_PERIOD = re.compile(r"(?:h|hr|he|hour|p|period|sp)?(\d{1,3})")
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::00)?")


def is_number(table: Table, position: int) -> bool:
    texts = [row.values[position] for row in table.rows[:200] if row.values[position].lower() not in BLANK]
    return bool(texts) and all(re.fullmatch(r"[-+−']?[\d.,' ’\xa0\u202f]+([eE][-+]?\d+)?\s*%?", text) for text in texts)


def _year_in(header: str) -> str:
    found = _YEAR.fullmatch(key_of(tidy_id(split_unit(header)[0])))
    return (found[1] or found[2].upper()) if found and ":" not in header else ""


def year_columns(header: list[str], targets: Targets) -> dict[str, int]:
    """Each weather year's position, if several headers are years, and none of those names a bus or unit."""
    found = [(_year_in(text), position) for position, text in enumerate(header) if _year_in(text)]
    if len(found) < 2 or any(targets.of(header[position]) for _, position in found):
        return {}
    return dict(sorted(found)) if len(dict(found)) == len(found) else {}


def period_columns(header: list[str], targets: Targets) -> list[int]:
    """The positions of the periods of a day, if the headers count through one. A clock change may add an hour."""
    times = [(p, found) for p, text in enumerate(header) if (found := _TIME_OF_DAY.fullmatch(text.strip()))]
    if len(times) in PERIODS_A_DAY:
        minutes = [60 * int(found[1]) + int(found[2]) for _, found in times]
        is_even = all((later - earlier) % 1440 == 1440 // len(times) for earlier, later in pairwise(minutes))
        return [position for position, _ in times] if is_even else []
    names = (key_of(tidy_id(split_unit(text)[0])) for text in header)
    numbered = [(position, int(found[1])) for position, name in enumerate(names) if (found := _PERIOD.fullmatch(name))]
    positions, numbers = [position for position, _ in numbered], [number for _, number in numbered]
    is_a_day = any(len(numbers) in (count, count + count // 24) for count in PERIODS_A_DAY)
    if not is_a_day or numbers not in ([*range(len(numbers))], [*range(1, len(numbers) + 1)]):
        return []
    return [] if all(targets.of(header[position]) for position in positions) else positions


def day_rows_as_steps(table: Table, positions: list[int]) -> Table:
    """A row for each period. A day's last hour may be blank, since the clock is checked later."""
    kept = [position for position in range(len(table.header)) if position not in positions]
    columns = {
        field: column._replace(position=kept.index(column.position))
        for field, column in table.columns.items()
        if column.position in kept
    }
    count = max(each for each in PERIODS_A_DAY if each <= len(positions))
    value = table.columns.get(SYSTEM) if SYSTEM not in columns else None
    value = value or table.column_at(positions[0])
    columns |= {"hour": Column(len(kept)), SYSTEM: value._replace(position=len(kept) + 1)}
    times = [f"{period * 24 // count:02}:{period * 1440 // count % 60:02}" for period in range(len(positions))]
    rows = []
    for row in table:
        values, own = [row.values[position] for position in positions], [row.values[position] for position in kept]
        while len(values) > count - count // 24 and values[-1].lower() in BLANK:
            values.pop()
        rows += [(row, [*own, time, text]) for time, text in zip(times, values, strict=False)]
    title = f"{table.header[positions[0]]} to {table.header[positions[-1]]}"
    return table.reshaped([*(table.header[position] for position in kept), "time of day", title], columns, rows)


def zone_column(table: Table, targets: Targets, chosen: str | None) -> int | None:
    """In a table with a row for each zone and time, the column that names the most of the network."""
    if chosen is not None:
        if (position := position_of(table.header, chosen)) is None:
            raise table.error(f"there is no column {quoted(chosen)}. {headers_found(table.header)}")
        return position
    if table.columns.keys() - {*OF_THE_STEP} != {SYSTEM}:
        return None
    stamps = labels(table)
    if not stamps or 2 * len(set(stamps)) > len(stamps):
        return None
    others = {position: set(table.texts(position)) for position in table.unused()}
    others = {p: texts for p, texts in others.items() if 1 < len(texts) < len(stamps) and not any(map(is_stamp, texts))}
    periods = [p for p, texts in others.items() if texts >= {str(number) for number in range(1, 24)}]
    periods = [p for p in periods if not all(map(targets.of, others[p]))]
    named = {p: sum(bool(targets.of(text)) for text in texts) for p, texts in others.items() if p not in periods}
    if any(named.values()):
        return max(named, key=named.__getitem__)
    if periods and "stamp" in table.columns:
        header = json.dumps(table.header[periods[0]], ensure_ascii=False)
        raise table.error(f"each date has several rows. If {header} counts them, add `period: {header}` to `columns`.")
    if others and "stamp" in table.columns:
        header, texts = table.header[min(others)], sorted(others[min(others)])
        raise table.error(
            f"each time has several rows, but nothing in the column {quoted(header)}, such as {quoted(texts[0])}, "
            f"names an area, bus or unit. Say which column does with `{table.wishes.example(ZONE)}`."
        )
    return None


def zone_rows_as_columns(table: Table, zone: int, targets: Targets, reading: Reading) -> Table:
    """A column for each zone. Rows of one zone and time that differ in another column are its parts, and add up."""
    value = table.columns.get(SYSTEM)
    if value is None:
        raise table.error(f"no column holds the zones' values. {headers_found(table.header)}")
    clocks = {field: column for field, column in table.columns.items() if field in OF_THE_STEP}
    labelling = [p for p in range(len(table.header)) if p != value.position and (p == zone or not is_number(table, p))]
    steps: dict[tuple[str, int], tuple[Row, dict[str, Level]]] = {}
    seen: Counter[tuple[str, ...]] = Counter()
    for row, stamp in zip(table, labels(table), strict=True):
        seen[key := (stamp, *(row.values[p] for p in labelling))] += 1  # an hour comes twice when the clock goes back
        found = sorted(targets.of(row.values[zone]))
        if len(found) > 1:
            raise row.error(f"{quoted(row.values[zone])} is unclear. Call it {' or '.join(found)}.")
        if found:
            sums = steps.setdefault((stamp, seen[key]), (row, {}))[1]
            sums[found[0]] = sums.get(found[0], 0) + row.level(SYSTEM)
    unknown = sorted({row.values[zone] for row in table if not targets.of(row.values[zone])})
    reading.inventory.holds(f"the column {quoted(table.header[zone])} of {table.title}", unknown)
    names = sorted({name for _, sums in steps.values() for name in sums})
    if not names:
        raise table.error(f"nothing in the column {quoted(table.header[zone])} names an area, bus or unit.")
    columns = {field: column._replace(position=place) for place, (field, column) in enumerate(clocks.items())}
    columns |= {
        name: value._replace(position=place, factor=Fraction(1)) for place, name in enumerate(names, len(clocks))
    }
    rows = []
    for row, sums in steps.values():
        if missing := [name for name in names if name not in sums]:
            raise row.error(f"this time has no row for {missing[0]}.")
        rows.append((row, [*map(row.text, clocks), *(str(spell(as_level(sums[name]))) for name in names)]))
    table.columns[ZONE] = table.column_at(zone)
    wide = table.reshaped([*(table.header[column.position] for column in clocks.values()), *names], columns, rows)
    wide.wishes = wide.wishes._replace(decimal=".")
    return wide
