"""The release and the versions of what it stores."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.1.0"

FORMAT_VERSION = 3
"""Stamped on studies, results, checkpoints and sweeps."""

SEARCH_VERSION = 1
"""Checkpoints name places in a search tree. Raise this with any change that reshapes a tree."""


@functools.cache
def code_version() -> str:
    """Differs between any two installations whose code differs."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"distrel {VERSION} ({digest.hexdigest()[:10]})"
