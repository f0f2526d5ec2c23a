"""The exact Jacobian of the discrete rate, from SymPy's derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .discrete import Discretisation, Entries, Formula
from .reference_rate import numpy_rate
from .system import System


class Slopes:
    """Derivatives that NumPy can evaluate, each under its (row, slot)."""

    def __init__(self, scheme: Discretisation, entries: Entries) -> None:
        self.keys = list(entries)
        self.formula: Formula = scheme.formula(entries.values())
        self.moves = any(not e.free_symbols.isdisjoint(scheme.dynamic) for e in entries.values())

    def __call__(self, values: Mapping[str, Any]) -> Iterator[tuple[tuple[int, int], Any]]:
        return zip(self.keys, self.formula(values), strict=True)


def reaction_slopes(scheme: Discretisation, labels: tuple[str, ...] | None = None) -> Slopes:
    """Return the derivatives of the net reactions."""
    return Slopes(scheme, scheme.slopes(enumerate(scheme.reactions(labels))))


def flux_slopes(scheme: Discretisation, axis: int) -> list[Slopes]:
    """Return the derivatives of the face fluxes by the cell before the face, and the one after."""
    return [Slopes(scheme, entries) for entries in scheme.face_slopes(axis)]


def argument_slopes(scheme: Discretisation) -> Slopes:
    """Return the derivatives of what each derived field's operator acts on."""
    arguments = (field.argument for field in scheme.moving_fields)
    return Slopes(scheme, scheme.slopes(enumerate(arguments, start=len(scheme.states))))


def chain_slopes(
    system: System, data: np.ndarray, t: float, cells: Mapping[str, Any]
) -> list[tuple[int, int, np.ndarray]]:
    """Return the values of `argument_slopes`, each after its row and its column.

    I/N has no slope where N = 0. That does not matter in a cell or a group that nobody can enter,
    so the slope is 0 there.
    """
    slopes = system.scheme.once(argument_slopes)(cells)
    chain = [(row, column, system.geometry.inside(slope)) for (row, column), slope in slopes]
    if not data.any() or all(np.isfinite(slope).all() for *_, slope in chain):
        return chain
    is_peopled = data.any(axis=0)
    mixed = np.abs(data).max() * np.random.default_rng(0).random(data.shape) * is_peopled
    is_used = is_peopled | numpy_rate(system, mixed, t).any(axis=0)
    return [(i, j, np.where(is_used | np.isfinite(slope), slope, 0.0)) for i, j, slope in chain]


def whole_jacobian(
    system: System,
    data: np.ndarray,
    t: float,
    labels: tuple[str, ...] | None,
    transport: bool,
    matrix_free: bool = False,
) -> Any:
    """Return a sparse matrix, or a linear operator if that is asked for or there is a convolution.

    For a rate f(u, g) with derived fields g = L·a(u, g), it is ∂f/∂u + (∂f/∂g)·dg/du, where
    dg/du = L·(∂a/∂u + (∂a/∂g)·dg/du) is built field by field.
    """
    cells = system.cell_values(data, t)
    direct = _by_slots(system, cells, labels, transport)
    fields = system.scheme.moving_fields
    if not fields:
        return direct
    chain = chain_slopes(system, data, t, cells)
    if matrix_free or any(field.is_integral for field in fields):
        return _matrix_free(system, direct, chain, t)
    return direct @ _slots_by_states(system, chain)


def local_jacobian(
    system: System,
    data: np.ndarray,
    t: float,
    labels: tuple[str, ...] | None,
    transport: bool,
    matrix_free: bool = False,
) -> tuple[Any, bool]:
    """Return a sparse Jacobian, and whether that is all of it.

    Where `whole_jacobian` is an operator, this one holds the derived fields fixed.
    """
    if not matrix_free and not any(field.is_integral for field in system.scheme.moving_fields):
        return whole_jacobian(system, data, t, labels, transport), True
    direct = _by_slots(system, system.cell_values(data, t), labels, transport)
    return direct[:, : data.size], not direct[:, data.size :].count_nonzero()


def _by_slots(
    system: System, cells: Mapping[str, Any], labels: tuple[str, ...] | None, transport: bool
) -> Any:
    """Return the Jacobian that treats the derived fields as unknowns of their own."""
    import scipy.sparse

    scheme, geometry = system.scheme, system.geometry
    size = int(np.prod(geometry.shape))
    every = np.arange(size)
    parts = [(every[:0], every[:0], np.zeros(0))]
    for (row, column), slope in scheme.once(reaction_slopes, scheme.labels(labels, transport))(
        cells
    ):
        parts.append((row * size + every, column * size + every, geometry.inside(slope).ravel()))
    for axis in range(geometry.dimensions if transport else 0):
        faces = system.face_values(cells, axis)
        chosen, before, after = geometry.face_cells(axis)
        for slopes, cause in zip(scheme.once(flux_slopes, axis), (before, after), strict=True):
            for (row, column), slope in slopes(faces):
                values = np.broadcast_to(slope, chosen.shape)[chosen]
                parts.append((row * size + before, column * size + cause, -values))
                parts.append((row * size + after, column * size + cause, values))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    shape = (len(scheme.states) * size, len(scheme.slots) * size)
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()  # What a rate does not feel may have an infinite slope.
    return matrix


def _slots_by_states(system: System, chain: list[tuple[int, int, np.ndarray]]) -> Any:
    import scipy.sparse

    states, size = len(system.scheme.states), int(np.prod(system.geometry.shape))
    blocks = [
        scipy.sparse.eye_array(size, states * size, k=k * size).tocsr() for k in range(states)
    ]
    for slot, field in enumerate(system.scheme.moving_fields, start=states):
        argument = scipy.sparse.csr_array((size, states * size))
        for row, column, slope in chain:
            if row == slot:
                argument += scipy.sparse.diags_array(slope.ravel()) @ blocks[column]
        blocks.append(system.stencil(field) @ argument)
    return scipy.sparse.vstack(blocks, format="csr")


def _matrix_free(
    system: System, direct: Any, chain: list[tuple[int, int, np.ndarray]], t: float
) -> Any:
    from scipy.sparse.linalg import LinearOperator

    scheme, shape = system.scheme, system.geometry.shape
    states = len(scheme.states)
    operators = dict(enumerate(map(system.operators, scheme.moving_fields), start=states))

    def forward(vector: np.ndarray) -> np.ndarray:
        slots = np.zeros((len(scheme.slots), *shape))
        slots[:states] = vector.reshape(states, *shape)
        for slot, (apply, _) in operators.items():
            with np.errstate(invalid="ignore"):
                parts = [slope * slots[column] for row, column, slope in chain if row == slot]
                slots[slot] = apply(sum(parts, np.zeros(shape)), t)
        return direct @ slots.ravel()

    def backward(vector: np.ndarray) -> np.ndarray:
        slots = (direct.T @ vector.ravel()).reshape(-1, *shape)
        for slot, (_, transposed) in reversed(operators.items()):
            pulled = transposed(slots[slot], t)
            for row, column, slope in chain:
                if row == slot:
                    slots[column] += np.where(pulled != 0, slope, 0.0) * pulled
        return slots[:states].ravel()

    def also_complex(product: Any) -> Any:
        return lambda v: (
            product(v.real) + 1j * product(v.imag) if np.iscomplexobj(v) else product(v)
        )

    size = direct.shape[0]
    return LinearOperator((size, size), also_complex(forward), also_complex(backward), dtype=float)
