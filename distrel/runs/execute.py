"""What a worker does with a task."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..flow.jit import compilations
from ..methods.search import Columns, Outcome
from .arrow import to_parquet, to_table

_SHARES = ("probability", "p_loss", "eud", "mean_flow")


class Done(NamedTuple):
    result: Any
    log: bytes = b""  # a Parquet file: workers may share no disk with the driver
    rows: int = 0


def before_preparing(hook: Callable[[], None] | None) -> None:
    """Have a worker's process call this before it compiles a kernel."""
    compilations.announce = hook


def _count(columns: Columns) -> int:
    return len(columns["probability" if "probability" in columns else "weight"])


def encode_log(columns: Columns, case: int = 0, weight: float = 1.0) -> bytes:
    shares = {name: values * weight for name, values in columns.items() if name in _SHARES}
    table = to_table({**columns, **shares, "case": np.full(_count(columns), case, np.int32)}, nullable=False)
    # Plain values in large batches take half the time of Parquet's defaults, and compress as well.
    return to_parquet(table, use_dictionary=False, write_statistics=False, compression_level=1, write_batch_size=2**16)


def execute(
    shared: Any, solve: Callable[[Any, Any, bool], Outcome], part: Any, log: bool, case: int, weight: float
) -> Done:
    result, columns = solve(shared, part, log)
    if columns is None or not _count(columns):
        return Done(result)
    return Done(result, encode_log(columns, case, weight), _count(columns))
