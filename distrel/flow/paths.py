"""The augmenting paths that have served each vertex. Trying them again is many times quicker than a search."""

from typing import NamedTuple

import numpy as np

from .graph import Graph
from .jit import Array, compiled

FIRST, LAST, COUNT = range(3)
NEXT, END, LENGTH, BLOCKED, HALVES = range(5)
_MOST_EACH = 400  # with more, going through a vertex's list takes as long as a search
_WORDS_AN_EDGE, _MOST_WORDS = 1024, 2**23  # enough for the tightest grids, in at most 32 MB


class Paths(NamedTuple):
    """A path is the words NEXT to BLOCKED, then its half-edges from its END to the vertex that it serves."""

    lists: Array  # int32[vertices, 3]
    words: Array  # int32[]; the first is how many more are in use


def new_paths(graph: Graph | None = None) -> Paths:
    """Without a graph, there is no room for any."""
    vertices, edges = (len(graph.first) - 1, len(graph.two_way)) if graph else (0, 0)
    return Paths(np.zeros((vertices, 3), np.int32), np.zeros(1 + min(_WORDS_AN_EDGE * edges, _MOST_WORDS), np.int32))


@compiled
def keep_path(graph: Graph, paths: Paths, via: Array, start: int, end: int) -> None:
    words, path = paths.words, paths.words[0] + 1
    if path + HALVES + len(via) >= len(words) or paths.lists[start, COUNT] == _MOST_EACH:
        return
    vertex, length = end, 0
    while vertex != start:
        words[path + HALVES + length] = via[vertex]
        vertex, length = graph.target[via[vertex]], length + 1
    words[path + END], words[path + LENGTH] = end, length
    words[0] += HALVES + length
    if paths.lists[start, COUNT]:
        words[paths.lists[start, LAST] + NEXT] = path
    else:
        paths.lists[start, FIRST] = path
    paths.lists[start, LAST] = path
    paths.lists[start, COUNT] += 1
