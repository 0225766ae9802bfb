"""The one rule for every reader: whatever a source holds is used, known to be harmless, or named in a note.

A reader tells the inventory what each part of its source holds, and what it used. So a column that a later version of
a format adds is noticed without anyone having foreseen it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from ..model.errors import quoted
from ..model.phrases import listed

_MOST_NAMED = 40  # in one note; a table with more unread columns is the wrong table


@dataclass
class _Part:
    held: dict[str, str] = field(default_factory=dict)  # each name, with its spelling in the lists of harmless ones
    used: set[str] = field(default_factory=set)
    harmless: list[str] = field(default_factory=list)
    cure: str = ""


@dataclass
class Inventory:
    parts: dict[str, _Part] = field(default_factory=dict)

    def _part(self, part: str) -> _Part:
        return self.parts.setdefault(part, _Part())

    def holds(self, part: str, names: Iterable[str] | dict[str, str], harmless: str = "", cure: str = "") -> None:
        """`harmless` has the patterns, apart by spaces, of the names that cannot change the answer."""
        entry = self._part(part)
        entry.held |= names if isinstance(names, dict) else {str(name): str(name) for name in names}
        entry.harmless, entry.cure = entry.harmless + harmless.split(), cure or entry.cure

    def uses(self, part: str, *names: str) -> None:
        self._part(part).used.update(names)

    def settle(self) -> list[str]:
        """The notes on what is left over. The inventory is then empty."""
        notes = []
        for name, part in self.parts.items():
            left = [
                quoted(held)
                for held, key in sorted(part.held.items())
                if held not in part.used and not any(fnmatchcase(key, pattern) for pattern in part.harmless)
            ]
            if left:
                notes.append(
                    f"Ignored in {name}, though it may matter: {listed(left, most=_MOST_NAMED)}. {part.cure}".strip()
                )
        self.parts.clear()
        return notes
