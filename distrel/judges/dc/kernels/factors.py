"""The network's susceptance matrix as sparse factors L·D·Lᵀ, kept up to date as lines go out and come back.

Buses are numbered in their order of elimination. Each island is tied to the ground at its last bus.
"""

from typing import NamedTuple

from ....flow.jit import Array, compiled


class Mesh(NamedTuple):
    """Column j of L has the rows `row[start[j] : start[j + 1]]`, rising. The first is its parent."""

    tail: Array  # int64[links]
    head: Array
    susceptance: Array  # float64[links]; 0 for one whose flow is controlled
    is_tied: Array  # bool[links]: of reactance 0. Its flow is controlled, beside a stand-in that must carry nothing.
    start: Array  # int64[buses + 1]
    row: Array
    across: Array  # int64[buses + 1]: where each row's entries start in the next two
    entry: Array
    column: Array
    first: Array  # int64[buses + 1]: where each bus's lines start in `line`
    line: Array


class Factors(NamedTuple):
    is_live: Array  # bool[links]: as the factors have it
    is_ground: Array  # bool[buses]
    is_stale: Array  # bool[buses]: its column must be worked out again
    island: Array  # int64[buses]
    queue: Array
    pivot: Array  # float64[buses]
    value: Array  # float64[entries]
    dense: Array  # float64[buses], all 0 between uses


@compiled
def _find_islands(mesh: Mesh, factors: Factors) -> None:
    island, queue, count = factors.island, factors.queue, 0
    for bus in range(len(island)):
        island[bus] = -1
    for root in range(len(island) - 1, -1, -1):
        is_ground = island[root] < 0
        factors.is_stale[root] |= is_ground != factors.is_ground[root]
        factors.is_ground[root] = is_ground
        if is_ground:
            island[root], queue[0], reached, scanned = count, root, 1, 0
            while scanned < reached:
                bus, scanned = queue[scanned], scanned + 1
                for slot in range(mesh.first[bus], mesh.first[bus + 1]):
                    line = mesh.line[slot]
                    other = mesh.tail[line] + mesh.head[line] - bus
                    if island[other] < 0 and factors.is_live[line]:
                        island[other], queue[reached], reached = count, other, reached + 1
            count += 1


@compiled
def refactor(mesh: Mesh, factors: Factors) -> None:
    """After lines have changed and their ends were marked stale. Only the paths from there to the root are redone."""
    _find_islands(mesh, factors)
    dense, value, row = factors.dense, factors.value, mesh.row
    for bus in range(len(dense)):
        if not factors.is_stale[bus]:
            continue
        pivot, factors.is_stale[bus] = 0.0, False
        for slot in range(mesh.first[bus], mesh.first[bus + 1]):
            line = mesh.line[slot]
            if factors.is_live[line]:
                other = mesh.tail[line] + mesh.head[line] - bus
                pivot += mesh.susceptance[line]
                dense[other] -= mesh.susceptance[line] if other > bus else 0.0
        for slot in range(mesh.across[bus], mesh.across[bus + 1]):
            entry, column = mesh.entry[slot], mesh.column[slot]
            scaled = value[entry] * factors.pivot[column]
            pivot -= value[entry] * scaled
            for below in range(entry + 1, mesh.start[column + 1]):
                dense[row[below]] -= value[below] * scaled
        factors.pivot[bus] = 1.0 if factors.is_ground[bus] else pivot  # which would be 0 but for rounding
        for entry in range(mesh.start[bus], mesh.start[bus + 1]):
            value[entry], dense[row[entry]] = dense[row[entry]] / factors.pivot[bus], 0.0
        if mesh.start[bus] < mesh.start[bus + 1]:
            factors.is_stale[row[mesh.start[bus]]] = True


@compiled
def solve_angles(mesh: Mesh, factors: Factors, values: Array) -> None:
    """Turn injections into angles, in place. Each island's ground takes up any imbalance."""
    value, row, start = factors.value, mesh.row, mesh.start
    for bus in range(len(values)):
        own = values[bus]
        if own:
            for entry in range(start[bus], start[bus + 1]):
                values[row[entry]] -= value[entry] * own
    for bus in range(len(values) - 1, -1, -1):
        own = 0.0 if factors.is_ground[bus] else values[bus] / factors.pivot[bus]
        for entry in range(start[bus], start[bus + 1]):
            own -= value[entry] * values[row[entry]]
        values[bus] = own
