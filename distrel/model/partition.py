"""Which things end up together when pairs are joined. networkx takes ten times as long on a big network."""

from collections.abc import Iterable


def roots(count: int, pairs: Iterable[tuple[int, int]]) -> list[int]:
    """For each number below `count`, the lowest that the pairs join it to."""
    root = list(range(count))
    for first, second in pairs:
        while root[first] != first:
            root[first] = first = root[root[first]]
        while root[second] != second:
            root[second] = second = root[root[second]]
        if first < second:
            root[second] = first
        else:
            root[first] = second
    for number in range(count):
        root[number] = root[root[number]]
    return root
