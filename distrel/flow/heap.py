"""A binary heap in two arrays, least cost first."""

from .jit import Array, compiled


@compiled
def heap_push(costs: Array, items: Array, size: int, cost: float, item: int) -> None:
    while size > 0 and costs[(size - 1) >> 1] > cost:
        parent = (size - 1) >> 1
        costs[size], items[size] = costs[parent], items[parent]
        size = parent
    costs[size], items[size] = cost, item


@compiled
def heap_pop(costs: Array, items: Array, size: int) -> None:
    """Remove the first of `size` entries."""
    size -= 1
    cost, item, hole = costs[size], items[size], 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and costs[child + 1] < costs[child]:
            child += 1
        if costs[child] >= cost:
            break
        costs[hole], items[hole] = costs[child], items[child]
        hole = child
    costs[hole], items[hole] = cost, item
