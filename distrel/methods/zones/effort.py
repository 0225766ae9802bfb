"""Chooses the next round's work: whatever promises to close the most of the gap for its cost.

The promises and the costs are rough. They steer the search, and no bound depends on them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...problems.validate import FEW_ZONES
from .family import LIKELY_SETS
from .tasks import LOSS, PAIRS, REGIONS, UNMET, Areas

_FIRST_WIDTH, _FIRST_LEVEL = 8, 3  # of the pairs that every step gets; level 0 is a grid of half a zone's deviation
_WIDEST = 4096
_PAST_THE_FINEST = 24  # levels that keep the finest grid, and only leave out less
_DEVIATIONS = 8  # that a sum's table spans
_LONGEST_TABLE, _LARGEST_CHAINS = 2**18, 2**22  # cells of one sum; and of all the subsets, in 64 MB for both ends
_MOST_ITEMS = 3000  # steps that a round looks at, the widest gaps first
_WORTHWHILE = 0.01  # of the gap: if no round promises this much, the search is over
_PRICES, _PRICE_STEP, _PASSES = 60, 1.5, 3  # prices span ten powers of ten; the passes settle who shares tables
_FEW_TAKERS, _TABLES_A_SET = 10, 10  # guesses: the steps of a move that none took yet; and with its pairs
_HOPE = 0.3  # without an upper bound: the share of the risk that a list four times as long is taken to add

# Seconds, fitted to timings.
_A_RATING, _A_PAIR, _A_PAIR_CELL, _A_SET_SQUARED = 2e-8, 2e-6, 2e-8, 4e-9
_A_TASK, _A_TABLE_CELL = 3e-3, 6e-8
_A_CHAIN_CELL, _A_SUBSET, _A_REGION_CELL, _A_ZONE = 5e-8, 1e-5, 8e-9, 3e-5


class Move(NamedTuple):
    kind: int
    level: int  # halvings of the grid
    width: int = 0


class Items(NamedTuple):
    """Steps of intervals. The last axis of each array is the item."""

    weight: Array  # [3]: turns a gap into a share of the metric: loss, unmet demand, and loss with no known region
    value: Array  # [3]
    gap: Array  # [3]
    rest: Array  # [2]: the part of the gap from sets that were not listed
    rounding: Array  # [2]: as in `PairBounds`
    done: Array  # [5]: the finest level so far of each kind, then the width of the pairs
    is_firm: Array  # whether every tie has one level


def _buy(kinds: Array, gains: Array, costs: Array, excess: Array, seconds: float) -> tuple[Array, Array]:
    """Lower the price of a second until the moves that pay at it gain the `excess`, or cost the `seconds`.

    `gains` is [moves, 3, items]. Returns the moves and their items.
    """
    gain, every, present = gains.sum(axis=1), np.arange(gains.shape[2]), np.unique(kinds)
    price, is_chain = float((gain / costs[:, None]).max()), (present == LOSS) | (present == UNMET)
    for _ in range(_PRICES):
        price /= _PRICE_STEP
        profit = gain - price * costs[:, None]
        best = np.array([np.flatnonzero(kinds == kind)[profit[kinds == kind].argmax(axis=0)] for kind in present])
        profits = np.maximum(profit[best, every], 0)
        by_pairs = profits[0] > profits[is_chain].sum(axis=0)  # chains for both metrics make pairs needless
        is_taken = (profits > 0) & ((present[:, None] == REGIONS) | (is_chain[:, None] != by_pairs))
        taken, item = best[is_taken], np.nonzero(is_taken)[1]
        if (gains[taken, :, item].sum(axis=0) >= excess).all() or costs[taken].sum() > seconds:
            break
    return taken, item


class Planner:
    def __init__(self, areas: Areas) -> None:
        tails, zones = areas.tails, areas.tails.zones
        self.tails, self.count, self.sets = tails, len(zones), len(areas.family.sets)
        self.is_whole, self.has_places = areas.family.kind != LIKELY_SETS, areas.problem.places is not None
        self.coarsest = max(int(np.log2(max(tails.deviation / 2 / tails.grid, 1))), 0)
        carried = np.bincount(np.append(zones.tail, zones.head), np.tile(zones.capacity[1], 2) * 2.0, len(zones))
        ranges = np.minimum(_DEVIATIONS * np.sqrt(tails.variance[: len(zones)]), tails.span[: len(zones)])
        self.ranges = {LOSS: np.minimum(ranges, carried).sum(), REGIONS: ranges.sum()}
        self.ranges[UNMET] = self.ranges[LOSS]
        self.ranges[PAIRS] = _DEVIATIONS * tails.deviation * min(len(zones), 16) ** 0.5

    def first_move(self) -> Move:
        """What every step gets."""
        return Move(PAIRS, min(_FIRST_LEVEL, self.coarsest), min(_FIRST_WIDTH, self.sets))

    def grid(self, level: int) -> int:
        return self.tails.grid << max(self.coarsest - level, 0)

    def _nominal(self, level: Array | int) -> Array:
        """The grid, if it could go on halving."""
        return self.tails.grid * np.exp2(self.coarsest - np.asarray(level, float))

    def cost(self, move: Move) -> float:
        """Roughly, the seconds for a step."""
        count, deeper = self.count, 1 + max(move.level - self.coarsest, 0) / 8
        cells = (self.ranges[move.kind] / self.grid(move.level) + count) * deeper
        if move.kind == PAIRS:
            listed = min(move.width, self.sets) ** 0.8 if self.sets < 64 else min(move.width, self.sets)
            return _A_RATING * self.sets + listed * (_A_PAIR + _A_PAIR_CELL * cells + _A_SET_SQUARED * listed)
        if move.kind == LOSS:
            return 2**count * (_A_SUBSET * (count > 7) + _A_CHAIN_CELL * cells) + _A_ZONE * count
        return 3**count * _A_REGION_CELL * (cells + 50) * (3 if count < 7 else 1) + _A_ZONE * count * 3

    def _table_cost(self, move: Move) -> float:
        tables = min(_TABLES_A_SET * move.width, self.sets * (1 + bool((self.tails.zones.tie_levels > 1).any()) * 3))
        return _A_TASK + _A_TABLE_CELL * tables * self.ranges[PAIRS] / self.grid(move.level)

    def moves(self) -> list[Move]:
        levels = [*range(self.coarsest), *range(self.coarsest, self.coarsest + _PAST_THE_FINEST, 4)]
        widths = sorted({min(_FIRST_WIDTH << 2 * power, self.sets, _WIDEST) for power in range(6)})
        moves = [Move(PAIRS, level, width) for level in levels[self.first_move().level :] for width in widths]
        moves = [move for move in moves if self.ranges[PAIRS] / self.grid(move.level) < _LONGEST_TABLE]
        for kind in (LOSS, UNMET, REGIONS)[: (2 + self.has_places) * (self.count <= FEW_ZONES)]:
            fits = self.ranges[kind] * 2**self.count / _LARGEST_CHAINS
            moves += [Move(kind, level) for level in levels if self.grid(level) >= fits]
        return moves

    def error(self, move: Move, rounding: Array) -> Array:
        """The relative gap that the grid leaves."""
        grid = self._nominal(move.level)
        if move.kind == UNMET:  # whose rounding keeps the mean
            return rounding[1] * grid * np.minimum(grid / self.tails.deviation, 1) * 0.7
        return grid * {PAIRS: rounding[0], LOSS: rounding[1], REGIONS: 3 * rounding[0]}[move.kind]

    def gap(self, items: Items) -> Array:
        """Without an upper bound, what the lower one may still gain."""
        if self.is_whole:
            return items.gap
        grids = self._nominal(items.done[PAIRS])
        hope = _HOPE * np.sqrt(_FIRST_WIDTH / items.done[-1]) * (items.done[-1] < min(self.sets, _WIDEST))
        return items.value * (items.rounding[0] * grids / 2 + hope) * [[1], [1], [0]]

    def _after(self, move: Move, items: Items) -> Array:
        """[3, items]: the gaps that the move promises."""
        gap, is_finer = self.gap(items), move.level > items.done[move.kind]
        if move.kind != PAIRS:
            after, metric = gap.copy(), move.kind - LOSS
            after[metric] = np.minimum(gap[metric], items.value[metric] * self.error(move, items.rounding))
            return np.where(is_finer & items.is_firm, after, gap)
        done = items.done.copy()
        done[PAIRS], done[-1] = move.level, move.width
        is_new = (done >= items.done).all(axis=0) & (done != items.done).any(axis=0)
        if not self.is_whole:
            return np.where(is_new, self.gap(items._replace(done=done)), gap)
        left = np.minimum(items.done[-1] / move.width, 1) * (move.width < self.sets)
        after = gap.copy()
        after[:2] = self.unexplained(items) + items.rest * left + items.value[:2] * self.error(move, items.rounding)
        return np.where(is_new & (items.done[LOSS:REGIONS] < 0).any(axis=0), np.minimum(after, gap), gap)

    def unexplained(self, items: Items) -> Array:
        """[2, items]: the gap that finer and longer lists of pairs would leave."""
        grids = self._nominal(items.done[PAIRS])
        return np.maximum(items.gap[:2] - items.rest - items.value[:2] * items.rounding[0] * grids, 0)

    def choose(self, items: Items, target: float, seconds: float) -> list[tuple[Move, Array]]:
        """Moves and their items, to bring each metric's gap to the target if about that many seconds allow."""
        shares = self.gap(items) * items.weight
        excess = shares.sum(axis=1) - target
        wanted = np.where(excess > 0, 1.0, 0.0)[:, None]
        chosen = np.argsort(-(shares * wanted).sum(axis=0), kind="stable")[:_MOST_ITEMS]
        items, moves = Items(*(column[..., chosen] for column in items)), self.moves()
        gains = np.array([shares[:, chosen] - self._after(move, items) * items.weight for move in moves]) * wanted
        gain, costs = gains.sum(axis=1), np.array([self.cost(move) for move in moves])
        if gain.max(axis=0).sum() <= _WORTHWHILE * (shares * wanted).sum():
            return []
        # A move's tables serve all its steps, so one that few steps take costs each of them more.
        tables, takers = np.array([self._table_cost(move) for move in moves]), np.full(len(moves), float(len(chosen)))
        kinds = np.array([move.kind for move in moves])
        for _ in range(_PASSES):
            taken, item = _buy(kinds, gains, costs + tables / takers, excess, seconds)
            counts = np.bincount(taken, minlength=len(moves))
            takers = np.where(counts > 0, counts, np.minimum(takers, _FEW_TAKERS))
        order = sorted(np.unique(taken), key=lambda move: -gain[move, item[taken == move]].mean() / costs[move])
        return [(moves[move], chosen[item[taken == move]]) for move in order]
