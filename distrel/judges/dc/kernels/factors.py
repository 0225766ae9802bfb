"""The network's susceptance matrix as sparse factors L·D·Lᵀ, kept up to date as lines go out and come back.

Buses are numbered in their order of elimination. Each island is tied to the ground at its last bus.
"""

from typing import NamedTuple

from ....flow.jit import Array, compiled


class Mesh(NamedTuple):
    """Column j of L has the rows `row[start[j] : start[j + 1]]`, rising. The first is its parent."""

    tail: Array  # uint32[links]
    head: Array
    susceptance: Array  # float64[links]; 0 for one whose flow is controlled
    is_tied: Array  # bool[links]: of reactance 0. Its flow is controlled, beside a stand-in that must carry nothing.
    start: Array  # int64[buses + 1]
    row: Array  # uint32[entries], since an index without a sign is quicker
    owner: Array  # uint32[entries]: each entry's column
    across: Array  # int64[buses + 1]: where each row's entries start in the next three
    entry: Array  # uint32[entries]
    column: Array
    entry_row: Array
    first: Array  # int64[buses + 1]: where each bus's lines start in `line`
    line: Array


class Factors(NamedTuple):
    is_live: Array  # bool[links]: as the factors have it
    is_ground: Array  # bool[buses]
    is_stale: Array  # bool[buses]: its column must be worked out again
    island: Array  # int64[buses]: its island's ground
    grounds: Array  # int64[buses]: the first `islands[0]` are in use
    islands: Array  # int64[1], or 0 if the factors are of no use
    pivot: Array  # float64[buses]
    inverse: Array  # float64[buses]: of the pivot; 0 at a ground
    value: Array  # float64[entries]
    dense: Array  # float64[buses], all 0 between uses


@compiled
def _find_islands(mesh: Mesh, factors: Factors) -> None:
    """An entry of L is other than 0 only between two buses of one island."""
    island, count = factors.island, 0
    for bus in range(len(island) - 1, -1, -1):
        if factors.is_ground[bus]:
            island[bus], factors.grounds[count], count = bus, bus, count + 1
        else:
            entry = mesh.start[bus]
            while factors.value[entry] == 0:
                entry += 1
            island[bus] = island[mesh.row[entry]]
    factors.islands[0], main = count, island[len(island) - 1]
    for bus in range(len(island) if count > 1 else 0):
        if island[bus] != main:
            for line in mesh.line[mesh.first[bus] : mesh.first[bus + 1]]:
                if factors.is_live[line] and island[mesh.tail[line]] != island[mesh.head[line]]:
                    factors.islands[0] = 0  # a negative reactance has cancelled another exactly


@compiled
def refactor(mesh: Mesh, factors: Factors) -> None:
    """After lines have changed and their ends were marked stale. Only the paths from there to the root are redone.

    A bus whose column is all 0 is joined to no later one, and so is its island's ground.
    """
    dense, value, row = factors.dense, factors.value, mesh.row
    has_new_islands = factors.islands[0] != 1
    for bus in range(len(dense)):
        if not factors.is_stale[bus]:
            continue
        pivot, factors.is_stale[bus] = 0.0, False
        for slot in range(mesh.first[bus], mesh.first[bus + 1]):
            line = mesh.line[slot]
            if factors.is_live[line]:
                other = mesh.head[line] if mesh.tail[line] == bus else mesh.tail[line]
                pivot += mesh.susceptance[line]
                dense[other] -= mesh.susceptance[line] if other > bus else 0.0
        for slot in range(mesh.across[bus], mesh.across[bus + 1]):
            entry, column = mesh.entry[slot], mesh.column[slot]
            scaled = value[entry] * factors.pivot[column]
            pivot -= value[entry] * scaled
            rows, values = row[entry + 1 : mesh.start[column + 1]], value[entry + 1 : mesh.start[column + 1]]
            for below in range(len(rows)):
                dense[rows[below]] -= values[below] * scaled
        is_ground = True
        for entry in range(mesh.start[bus], mesh.start[bus + 1]):
            is_ground &= dense[row[entry]] == 0
        factors.is_ground[bus], has_new_islands = is_ground, has_new_islands or is_ground != factors.is_ground[bus]
        factors.pivot[bus], factors.inverse[bus] = pivot, 0.0 if is_ground else 1 / pivot
        for entry in range(mesh.start[bus], mesh.start[bus + 1]):
            value[entry], dense[row[entry]] = dense[row[entry]] * factors.inverse[bus], 0.0
        if mesh.start[bus] < mesh.start[bus + 1]:
            factors.is_stale[row[mesh.start[bus]]] = True
    if has_new_islands:
        _find_islands(mesh, factors)


@compiled
def _solve_back(mesh: Mesh, factors: Factors, values: Array) -> None:
    """Row by row, so that no step waits for the one before."""
    value, entry, column, row = factors.value, mesh.entry, mesh.column, mesh.entry_row
    for bus in range(len(values)):
        values[bus] *= factors.inverse[bus]
    for step in range(len(entry)):
        slot = len(entry) - 1 - step
        values[column[slot]] -= value[entry[slot]] * values[row[slot]]


@compiled
def solve_angles(mesh: Mesh, factors: Factors, values: Array) -> None:
    """Turn injections into angles, in place. Each island's ground takes up any imbalance."""
    value, row, owner = factors.value, mesh.row, mesh.owner
    for entry in range(len(row)):
        values[row[entry]] -= value[entry] * values[owner[entry]]
    _solve_back(mesh, factors, values)


@compiled
def solve_sparse(mesh: Mesh, factors: Factors, values: Array) -> None:
    """Like `solve_angles`, and quicker if few buses inject."""
    for bus in range(len(values)):
        if values[bus] != 0:
            for entry in range(mesh.start[bus], mesh.start[bus + 1]):
                values[mesh.row[entry]] -= factors.value[entry] * values[bus]
    _solve_back(mesh, factors, values)


@compiled
def add_by_island(factors: Factors, values: Array, sums: Array) -> None:
    """Leave each island's total at its ground."""
    island, main, of_main = factors.island, factors.grounds[0], 0.0
    for ground in factors.grounds[: factors.islands[0]]:
        sums[ground] = 0.0
    for bus in range(len(island)):
        if island[bus] == main:
            of_main += values[bus]
        else:
            sums[island[bus]] += values[bus]
    sums[main] = of_main
