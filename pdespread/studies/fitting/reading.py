"""What `fit` read from a table, and what it left out."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import PdespreadWarning
from ...files import Table

_MOST_SHOWN = 12


class Reading:
    """The account of one table. Its text is for people, and its `summary` is complete."""

    def __init__(self, table: Table) -> None:
        self.path, self.sheet, self.rows = table.path, table.sheet, len(table)
        self.time: list[str] = []
        self.interval = ""
        self.first: str | float = ""
        self.last: str | float = ""
        self.regions: dict[str, list[str]] = {}
        self.groups: dict[str, dict[str, Any]] = {}
        self.totals: dict[str, float] = {}
        self.monotone: list[dict[str, Any]] = []
        self.notes: dict[str, None] = {}
        self._left_out: dict[str, set[int]] = defaultdict(set)
        self._remedies: dict[str, str] = {}
        self._doubts: dict[str, str] = {}
        for line, reason in sorted(table.skipped.items()):
            self._left_out[reason].add(line)

    def note(self, text: str) -> None:
        """Say something once about how the table was understood."""
        self.notes[text] = None

    def doubt(self, kind: str, text: str) -> None:
        """Note and warn of something suspect, once for each `kind` however many series show it."""
        self.note(self._doubts.setdefault(kind, text))

    def leave_out(self, reason: str, lines: Iterable[int], warn: str | None = None) -> None:
        """Record lines whose values are not fitted. With `warn`, a remedy or "", warn of them."""
        if found := set(map(int, lines)):
            self._left_out[reason] |= found
            if warn is not None:
                self._remedies[reason] = warn

    def warn(self) -> None:
        """Warn of the losses and changes that the user did not ask for."""
        messages = [
            f"left out {_lines(self._left_out[reason])}: {reason}. {remedy}".strip()
            for reason, remedy in self._remedies.items()
        ]
        for message in [*messages, *self._doubts.values(), *filter(None, [self._monotone_text()])]:
            warnings.warn(f"{self.path}: {message}", PdespreadWarning, stacklevel=2)

    def losses(self) -> list[str]:
        """Return a sentence on each kind of line that is left out."""
        return [f"{_lines(lines)}: {reason}" for reason, lines in self._left_out.items()]

    def summary(self) -> dict[str, Any]:
        """Return it all as plain lists and dicts."""
        names = ("sheet", "rows", "time", "interval", "first", "last", "regions", "totals")
        return {
            "file": str(self.path),
            **{name: getattr(self, name) for name in names},
            **({"groups": self.groups} if self.groups else {}),
            "notes": list(self.notes),
            "monotone": self.monotone,
            "left_out": {reason: sorted(lines) for reason, lines in self._left_out.items()},
        }

    def __repr__(self) -> str:
        regions = _with_sources(self.regions)
        entries = {
            "time": [" and ".join(self.time)],
            "interval": [self.interval],
            "dates" if isinstance(self.first, str) else "times": [f"{self.first} to {self.last}"],
            "regions": [f"{len(regions)}: {listed(regions)}" if regions else "the whole domain"],
            "groups": [
                f"{axis}, by {found['column']}: {listed(_with_sources(found['matched']), 24)}"
                for axis, found in self.groups.items()
            ],
            "total": [f"{total:,.10g} {what}" for what, total in self.totals.items()],
            "note": list(self.notes),
            "changed": [self._monotone_text()] if self.monotone else [],
            "left out": self.losses() or ["nothing"],
        }
        sheet = f", sheet '{self.sheet}'" if self.sheet else ""
        lines = [f"  {name:<9} {text}" for name, texts in entries.items() for text in texts]
        return "\n".join([f"Read {self.rows:,} rows of {self.path}{sheet}.", *lines])

    def _monotone_text(self) -> str:
        if not self.monotone:
            return ""
        worst = max(self.monotone, key=lambda each: each["largest_change"])
        changed, falls = (sum(each[key] for each in self.monotone) for key in ("changed", "falls"))
        return (
            f"cumulative counts fall in {len(self.monotone):,} series, by {falls:,.0f} in all. The "
            f"monotone fit changed {changed:,} of the values, at most by "
            f"{worst['largest_change']:,.0f} ('{worst['series']}', line {worst['line']})."
        )


def listed(items: Iterable[str], most: int = _MOST_SHOWN) -> str:
    """Join the first few of some items, and count the rest."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" * (len(items) > most))


def _with_sources(sources: dict[str, list[str]]) -> list[str]:
    return [
        name if names == [name] else f"{name} (from {listed(names, 3)})"
        for name, names in sources.items()
    ]


def _lines(lines: set[int]) -> str:
    if len(lines) == 1:
        return f"line {min(lines)}"
    ordered = np.array(sorted(lines))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1)[:_MOST_SHOWN] + 1)
    shown = [f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs[:_MOST_SHOWN]]
    return f"{len(lines):,} lines ({', '.join(shown)}{', ...' * (len(runs) > _MOST_SHOWN)})"
