"""What a figure needs to know about a run, apart from its numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError, suggest
from ..model import Groups

if TYPE_CHECKING:
    from pde import CartesianGrid

    from ..model import Model

Names = str | Sequence[str] | None


class Area(NamedTuple):
    """A region or a zone: cells by their index in a flattened field, and the share of each."""

    name: str
    cells: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Scene:
    """The grid and the roles of the compartments. A `crs` marks a real map, in km."""

    grid: CartesianGrid
    compartments: tuple[str, ...]
    infected: tuple[str, ...] = ()
    auxiliary: tuple[str, ...] = ()
    crs: str | None = None
    title: str = ""
    groups: Groups = field(default_factory=Groups)

    @classmethod
    def of(cls, model: Model, grid: CartesianGrid, crs: str | None) -> Scene:
        """Return the scene of a model, without any counters."""
        names = tuple(name for name in model.compartments if name not in model.counters.values())
        auxiliary = tuple(name for name in model.auxiliary if name in names)
        infected = tuple(model.infected)
        return cls(grid, names, infected, auxiliary, crs, model.name or "", model.groups)

    @property
    def people(self) -> tuple[str, ...]:
        """The compartments that hold people."""
        return tuple(name for name in self.compartments if name not in self.auxiliary)

    @property
    def has_population(self) -> bool:
        """Whether the uninfected are modelled too. If not, the state is an infected share."""
        return any(name not in self.infected for name in self.people)

    @property
    def lead(self) -> str:
        """The compartment that shows the epidemic best."""
        candidates = self.infected or self.compartments
        return "I" if "I" in candidates else candidates[-1]

    @property
    def cell_volume(self) -> float:
        return float(np.prod(self.grid.discretization))

    def rows(self, names: Iterable[str]) -> list[int]:
        """Return the positions of compartments in a state array."""
        return [position(name, self.compartments, "compartment") for name in names]

    def choose(self, names: str | Iterable[str] | None, default: Sequence[str]) -> tuple[str, ...]:
        """Return the compartments that a user asked for, checked, or else `default`."""
        if names is None:
            return tuple(default)
        chosen = tuple(dict.fromkeys([names] if isinstance(names, str) else names))
        if not self.rows(chosen):
            raise InputError(f"Name at least one compartment of {', '.join(self.compartments)}.")
        return chosen

    def select(self, choice: str | Mapping[str, Any]) -> np.ndarray:
        """Return which groups a user chose, as booleans in the groups' shape."""
        if not isinstance(choice, str | Mapping):
            raise InputError(
                f'Choose groups as in "child,old" or {{"age": "child"}}, not as {choice!r}.'
            )
        return self.groups.select(choice)

    def named(self, names: Names) -> tuple[np.ndarray | None, list[str] | None]:
        """Read names such as "I[child]" as the groups that they choose, and their compartments."""
        if names is None:
            return None, None
        names = [names] if isinstance(names, str) else list(names)
        parts = [_split_name(name) for name in names]
        choices = [self.select(labels or {}) for _, labels in parts]
        if any((each != choices[0]).any() for each in choices):
            raise InputError(
                f"{', '.join(names)} are in different groups. Give each name the same labels, as "
                "in I[child,old], and split by an axis to compare them."
            )
        chosen = choices[0] if choices and not choices[0].all() else None
        return chosen, [name for name, _ in parts]

    def groups_in(self, chosen: np.ndarray) -> Groups:
        """Return the labels of the chosen groups."""
        kept = {}
        for k, (axis, labels) in enumerate(self.groups.axes.items()):
            is_used: Any = np.moveaxis(chosen, k, 0).reshape(len(labels), -1).any(axis=1)
            kept[axis] = list(compress(labels, is_used))
        return Groups(kept)

    def narrowed(self, chosen: np.ndarray) -> Scene:
        """Return the scene with a title that names the chosen groups."""
        words = "; ".join(
            f"{axis} {', '.join(labels)}"
            for axis, labels in self.groups_in(chosen).axes.items()
            if labels != self.groups.axes[axis]
        )
        return replace(self, title=f"{self.title} ({words})" if self.title else words)


def _split_name(name: str) -> tuple[str, str]:
    """Return the compartment and the labels in a name such as "I[child]"."""
    found = re.fullmatch(r"\s*(\w+)\s*\[([^][]+)\]\s*", str(name))
    return (found[1], found[2]) if found else (name, "")


def position(name: Any, options: Sequence[str], what: str) -> int:
    """Return the index of `name` in `options`, or say which names there are."""
    if name not in options:
        raise InputError(f"There is no {what} '{name}'.{suggest(name, options)}")
    return options.index(name)
