"""How many cores this process may really use."""

import math
import os
from contextlib import suppress
from pathlib import Path


def _quotas(root: Path, own: Path) -> list[float]:
    """In cores: of this process's control group and those above it, in either version's layout."""
    folders, quotas = [root, root / "cpu"], []
    with suppress(OSError, ValueError):
        for line in own.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                folders += [root / controllers / str(path).lstrip("/") for path in (Path(group), *Path(group).parents)]
    for folder in folders:
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):  # "max" is no quota
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                if quota > 0:
                    quotas.append(quota / period)
    return quotas


def cores(root: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")) -> int:
    """A container sees all its host's cores, whatever its quota."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.floor(min([seen, *_quotas(root, own)])), 1)
