"""Makes, cuts and joins tables of groups."""

import numpy as np

from ...flow.jit import Array
from ...flow.ragged import first_of_each, gather_rows, joined_starts
from .kernels.table import WIDTH, GroupTable

MOST_GROUPS, MOST_LOADS = 200_000, 3_000_000
"""In a table, beside the single outages. Every worker indexes it, in about 150 MB, and every checkpoint holds it."""


def new_table(rows: int, loads: int) -> GroupTable:
    members, start = np.empty((rows, WIDTH), np.int32), np.zeros(rows + 1, np.int64)
    return GroupTable(
        members, np.empty(rows), np.empty(rows, np.int64), start, np.empty(loads, np.int32), np.empty(loads, np.int64)
    )


def take_rows(table: GroupTable, rows: Array) -> GroupTable:
    start, places = gather_rows(table.load_start, rows)
    return GroupTable(
        table.members[rows],
        table.probability[rows],
        table.shed[rows],
        start,
        table.load_half[places],
        table.load[places],
    )


def join_tables(tables: list[GroupTable]) -> GroupTable:
    """Each group once, in falling order of probability. The first table is kept whole, and the rest as they fit."""
    members, probability, shed, _, half, load = (np.concatenate(column) for column in zip(*tables, strict=True))
    whole = GroupTable(members, probability, shed, joined_starts([table.load_start for table in tables]), half, load)
    rows, first = first_of_each(members), len(tables[0].shed)
    added = rows[first:][np.argsort(-probability[rows[first:]], kind="stable")][: max(MOST_GROUPS - first, 0)]
    added = added[np.cumsum(np.diff(whole.load_start)[added]) <= MOST_LOADS - len(tables[0].load)]
    rows = np.concatenate([rows[:first], added])
    return take_rows(whole, rows[np.argsort(-probability[rows], kind="stable")])
