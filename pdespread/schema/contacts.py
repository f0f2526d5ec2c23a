"""Hold contact matrices and the initial state against the people of a scenario.

A contact has two ends. With Nᵢ people in group i, the matrix is reciprocal if Nᵢ·Cᵢⱼ = Nⱼ·Cⱼᵢ.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import sympy

from ..compiler import evaluate
from ..errors import InputError, PdespreadWarning
from ..model import ByGroup, GroupMatrix, expressions_of, mix, parts_of, read_matrix
from .reader import Reader, Value, names_in, needs

# The share of the contacts between different groups that have no counterpart. Less is enough
# for a warning if the transpose fits better.
_FAR = 0.3
_NOTICEABLE = 0.05


def settle_contacts(
    tables: Sequence[dict[str, Value]],
    initial: dict[str, Value],
    mask: np.ndarray | None,
    reader: Reader,
) -> None:
    """Make the matrices in `tables` reciprocal where that is asked for, and warn of others."""
    groups = reader.model.groups
    try:
        people = _people(initial, mask, reader)
    except InputError:
        if any(any(asked.values()) for _, asked in reader.matrices.values()):
            raise
        return  # A run says what is wrong with the initial state.
    _warn_of_copies(people, mask, reader)
    of_contacts = _applied_to_shares(reader)
    for values, name in [(t, n) for t in tables for n in t if isinstance(t[n], GroupMatrix)]:
        matrix = values[name]
        assert isinstance(matrix, GroupMatrix)
        (key, asked), by_axis = reader.matrices[matrix], dict(matrix.by_axis)
        for k, (axis, labels) in enumerate(groups.axes.items()):
            counts = np.moveaxis(people, k, 0).reshape(len(labels), -1).sum(axis=1)
            if asked.get(axis):
                for empty in np.flatnonzero(counts <= 0):
                    raise InputError(
                        f"{key}.{axis}.reciprocal: [initial] puts nobody in '{labels[empty]}'."
                    )
                contacts = counts[:, None] * by_axis[axis]
                by_axis[axis] = (contacts + contacts.T) / (2 * counts[:, None])
                reader.fixed |= needs(set().union(*map(names_in, initial.values())), reader.values)
            elif axis in by_axis.keys() - asked.keys() and name in of_contacts and min(counts) > 0:
                _warn_if_lopsided(by_axis[axis], counts, labels, f"{key}.{axis}")
        values[name] = read_matrix(groups, by_axis, key)


def _total(
    value: Value, values: dict[str, Value], mask: np.ndarray | None, reader: Reader
) -> np.ndarray:
    """Return the integral of a density in each group."""
    grid, groups = reader.domain.grid, reader.model.groups
    density = evaluate(value, grid, values, what="[initial]", mask=mask, groups=groups)
    cells = np.broadcast_to(density, groups.shape + grid.shape)
    space = tuple(range(-grid.dim, 0))
    return cells.sum(axis=space, where=True if mask is None else mask) * reader.domain.cell_volume


def _people(initial: dict[str, Value], mask: np.ndarray | None, reader: Reader) -> np.ndarray:
    people, values = np.zeros(reader.model.groups.shape), reader.values | initial
    for name in (name for name in initial if name not in reader.model.auxiliary):
        people += _total(initial[name], values, mask, reader)
    return people


def _warn_of_copies(people: np.ndarray, mask: np.ndarray | None, reader: Reader) -> None:
    """`S = "population"` gives every group the whole population, which is seldom meant."""
    if reader.domain.place is None:
        return
    whole = _total(reader.values["population"], {}, mask, reader).max()
    for k, (axis, labels) in enumerate(reader.model.groups.axes.items()):
        counts = np.moveaxis(people, k, 0).reshape(len(labels), -1).sum(axis=1)
        if people.sum() > 1.5 * whole and np.ptp(counts) < 1e-3 * whole and len(labels) > 1:
            warnings.warn(
                f"initial: the groups add up to {people.sum() / whole:.3g} times the population, "
                f"since a density holds in each group of '{axis}'. Give each its share, as in "
                f'S = "share*population" with share = {{ {axis} = [...] }}.',
                PdespreadWarning,
                stacklevel=2,
            )
            return


def _applied_to_shares(reader: Reader) -> set[str]:
    """Return the names that mix something like I/N. Only such a matrix counts contacts."""
    values, found = reader.values, set()

    def formulas(expression: sympy.Basic) -> list[sympy.Basic]:
        parts = (p for n in needs(names_in(expression), values) for p in parts_of(values.get(n)))
        return [expression, *(part for part in parts if isinstance(part, sympy.Basic))]

    def counts_people(divisor: sympy.Basic) -> bool:
        return any(
            name in reader.model.compartments or isinstance(values.get(name), ByGroup)
            for name in needs(names_in(divisor), values)
        )

    written = [each for own in expressions_of(reader.model).values() for each in formulas(own)]
    for node in set().union(*(each.atoms(mix) for each in written)):
        powers = (power for each in formulas(node.args[1]) for power in each.atoms(sympy.Pow))
        if any(power.exp.is_negative and counts_people(power.base) for power in powers):
            found |= needs(names_in(node.args[0]), values)
    return found


def _imbalance(matrix: np.ndarray, people: np.ndarray) -> float:
    contacts = people[:, None] * matrix * (1 - np.eye(len(people)))
    return float(np.abs(contacts - contacts.T).sum() / (2 * contacts.sum() or 1))


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"


def _warn_if_lopsided(
    matrix: np.ndarray, people: np.ndarray, labels: Sequence[str], key: str
) -> None:
    own, transposed = _imbalance(matrix, people), _imbalance(matrix.T, people)
    is_flipped = own > _NOTICEABLE and transposed < own / 2
    if own < _FAR and not is_flipped:
        return
    contacts = people[:, None] * matrix
    i, j = divmod(int(np.argmax(contacts - contacts.T)), len(matrix))
    mend = (
        "Its transpose would fit, so its rows may be the people who are met. If so, add "
        "transpose = true."
        if is_flipped
        else "Add reciprocal = true to average the two directions."
    )
    warnings.warn(
        f"{key}: the matrix is far from reciprocal for the people of [initial]. The group "
        f"'{labels[i]}' has {_rounded(contacts[i, j])} contacts with '{labels[j]}', which has "
        f"{_rounded(contacts[j, i])} in return. {mend} To keep it as it is, add "
        "reciprocal = false.",
        PdespreadWarning,
        stacklevel=2,
    )
