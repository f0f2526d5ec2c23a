"""The groups of a model, such as ages. Every compartment exists once for each of them."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from functools import reduce
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy

from ..errors import InputError, naming, suggest
from ..limits import MAX_GROUPS
from .name_checks import as_table, new_name
from .vocabulary import Across, mix

_STEP = re.compile(r"(\w+)\s*([+-])\s*([0-9]+)")


class Groups:
    """The axes along which a model divides its people, with the labels of each.

    A group has one label on each axis. Without axes there is one group, and the object is false.

    Args:
        axes: The labels of each axis, as in {"age": ["child", "adult"], "vaccine": ["no", "yes"]}.

    Raises:
        InputError: If a label repeats or cannot be written in brackets, or the groups are too many.
    """

    def __init__(self, axes: Mapping[str, Iterable[Any]] | Groups | None = None) -> None:
        given = axes.axes if isinstance(axes, Groups) else as_table(axes, "groups")
        self._axes = {new_name(k, "an axis of groups"): _labels(k, v) for k, v in given.items()}
        if self.count > MAX_GROUPS:
            raise _too_many(f"{self.count:,}")

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of each axis."""
        return MappingProxyType(self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels on each axis."""
        return tuple(map(len, self._axes.values()))

    @property
    def count(self) -> int:
        """The number of groups."""
        return math.prod(self.shape)

    def labels(self, name: str | None = None) -> list[str]:
        """List the groups in the order of a flattened array, as in "child,yes".

        Args:
            name: A compartment, to get labels such as "I[child,yes]".
        """
        joined = [",".join(each) for each in itertools.product(*self._axes.values())]
        return joined if name is None else [f"{name}[{each}]" if self else name for each in joined]

    def select(self, chosen: Mapping[str, Any] | str) -> np.ndarray:
        """Return which groups have the chosen labels, as booleans in the groups' shape.

        Args:
            chosen: A label or a list of labels for some axes, as in {"age": "child"}. Or else the
                text that would stand in brackets, as in "child,yes".
        """
        selected = np.ones(self.shape, dtype=bool)
        for axis, labels in (self.read(chosen) if isinstance(chosen, str) else chosen).items():
            listed = labels if isinstance(labels, list | tuple | set) else [labels]
            indices = [self.index(axis, label) for label in listed]
            selected &= self.along(axis, np.isin(range(len(self.labels_on(axis))), indices))
        return selected

    def index(self, axis: str, label: Any) -> int:
        """Return the position of a label.

        Args:
            axis: The name of an axis.
            label: One of its labels.
        """
        labels = self.labels_on(axis)
        if str(label) not in labels:
            raise InputError(f"'{label}' is not a group of '{axis}'.{suggest(label, labels)}")
        return labels.index(str(label))

    def along(self, axis: str, values: Any) -> np.ndarray:
        """Return one value for each label of an axis, shaped to broadcast over the groups.

        Args:
            axis: The name of an axis.
            values: As many values as it has labels.
        """
        self.labels_on(axis)
        return np.reshape(values, [len(values) if name == axis else 1 for name in self._axes])

    def read(self, text: str) -> dict[str, list[str]]:
        """Return the labels that a text chooses on each axis.

        Args:
            text: Labels with commas between them. One that is on two axes reads "axis=label".
        """
        chosen: dict[str, list[str]] = {}
        for word in words_of(text):
            axis, label = self._locate(word)
            chosen.setdefault(axis, []).append(label)
        return chosen

    def labels_on(self, axis: str) -> tuple[str, ...]:
        """Return the labels of one axis.

        Args:
            axis: The name of an axis.
        """
        if axis not in self._axes:
            mend = suggest(axis, self._axes) or " The model has no groups."
            raise InputError(f"'{axis}' is not an axis of groups.{mend}")
        return self._axes[axis]

    def _locate(self, word: str) -> tuple[str, str]:
        axis, sign, label = (part.strip() for part in word.partition("="))
        if sign and axis in self._axes:
            return axis, self._axes[axis][self.index(axis, label)]
        axes = [name for name, labels in self._axes.items() if word in labels]
        if len(axes) > 1:
            raise InputError(
                f"'{word}' is a group of both '{axes[0]}' and '{axes[1]}'. Write {axes[0]}={word}."
            )
        if not axes:
            mend = suggest(word, set().union(*self._axes.values())) or " The model has no groups."
            raise InputError(f"'{word}' is not a group.{mend}")
        return axes[0], word

    def __bool__(self) -> bool:
        return bool(self._axes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and [*self._axes.items()] == [*other._axes.items()]

    def __hash__(self) -> int:
        return hash(tuple(self._axes.items()))

    def __repr__(self) -> str:
        return f"Groups({ {axis: list(labels) for axis, labels in self._axes.items()} })"


def _too_many(count: str) -> InputError:
    return InputError(
        f"The model has {count} groups, and the limit is {MAX_GROUPS}. Merge some of them."
    )


def _labels(axis: str, given: Any) -> tuple[str, ...]:
    if isinstance(given, str | set | frozenset | Mapping) or not isinstance(given, Iterable):
        raise InputError(f'The groups of \'{axis}\' must be a list, such as ["child", "adult"].')
    labels = tuple(str(each).strip() for each in itertools.islice(given, 100 * MAX_GROUPS))
    if len(labels) > MAX_GROUPS:
        raise _too_many(f"{len(labels):,}" + " or more" * (len(labels) == 100 * MAX_GROUPS))
    if not labels:
        raise InputError(f"The axis '{axis}' has no groups.")
    for label in labels:
        if not label or not label.isprintable() or re.search(r"[][,\"']|->|→", label):
            raise InputError(
                f"{label!r} cannot label a group of '{axis}'. A label is not empty, and has no "
                "comma, quote, arrow or square bracket."
            )
        if labels.count(label) > 1:
            raise InputError(f"The axis '{axis}' lists '{label}' twice.")
    return labels


def words_of(text: str) -> list[str]:
    """Return the words between the commas of a text in brackets."""
    return [word.strip().strip("\"'") for word in text.split(",")]


def kronecker(groups: Groups, matrices: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the matrix over all groups. On an axis that has no matrix, groups stay apart."""
    blocks = (matrices.get(axis, np.eye(len(labels))) for axis, labels in groups.axes.items())
    return reduce(np.kron, blocks, np.ones((1, 1)))


def matrix_across(groups: Groups, across: Across) -> np.ndarray:
    """Return the matrix, as [to, from] over all groups, of a sum, a choice or a move."""
    if across.kind == "only":
        return np.diag(groups.select(across.text).ravel().astype(float))
    if across.kind == "movers":
        return np.diag(kronecker(groups, _moves(groups, across.text)).sum(axis=0))
    if across.kind == "move":
        return kronecker(groups, _moves(groups, across.text))
    if across.kind == "sum":
        axes = words_of(across.text) if across.text else groups.axes
        return kronecker(groups, {a: np.ones((len(groups.labels_on(a)),) * 2) for a in axes})
    return kronecker(groups, _picks(groups, across.text))


def _picks(groups: Groups, text: str) -> dict[str, np.ndarray]:
    """A label gives every group the value in that one, and "age-1" that in the one before it."""
    steps = [word for word in words_of(text) if _step(groups, word)]
    labels = [word for word in words_of(text) if word not in steps]
    picks = {axis: m.T for axis, m in _moves(groups, ",".join(steps)).items()} if steps else {}
    for axis, chosen in groups.read(",".join(labels)).items() if labels else ():
        if axis in picks:
            raise InputError(f"'{text}' has both a step and a label on '{axis}'.")
        row = np.isin(groups.axes[axis], chosen)
        picks[axis] = np.tile(row, (len(row), 1))
    return picks


def check_group_use(expression: sympy.Basic, groups: Groups, what: str) -> None:
    """Refuse mixing without groups, and the labels and axes that the groups do not have."""
    with naming(f"In {what}"):
        for across in expression.atoms(Across):
            matrix_across(groups, across)
        if not groups and expression.has(mix):
            raise InputError("mix and sum_groups need groups, and the model has none.")


def steps_in(groups: Groups, text: str) -> dict[str, int]:
    """Return how far a destination such as "age+1" moves along each axis."""
    return dict(filter(None, (_step(groups, word) for word in words_of(text))))


def _step(groups: Groups, word: str) -> tuple[str, int] | None:
    found = _STEP.fullmatch(word)
    return (found[1], int(found[2] + found[3])) if found and found[1] in groups.axes else None


def _moves(groups: Groups, text: str) -> dict[str, np.ndarray]:
    moves = {}
    for word in words_of(text):
        if step := _step(groups, word):
            axis, size = step[0], len(groups.axes[step[0]])
            if not 0 < abs(step[1]) < size:
                raise InputError(f"'{word}' leads to no other group, since '{axis}' has {size}.")
            matrix = np.eye(size, k=-step[1])
        else:
            axis, label = groups._locate(word)
            matrix = np.zeros((len(groups.axes[axis]),) * 2)
            matrix[groups.index(axis, label)] = 1
        if axis in moves:
            raise InputError(f"'{text}' names two groups of '{axis}', and people can enter one.")
        moves[axis] = matrix
    return moves
