"""The Jacobian of a system that is cut open at its lags."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .delays import delays_of
from .derived import DerivedField
from .jacobian import _by_slots, chain_slopes
from .system import System


def cut_jacobian(system: System, data: np.ndarray, t: float) -> tuple[Any, Any, list[float]]:
    """Return ∂(f, e)/∂(u, g) in a steady state, where g = lag(e, tau) counts as an unknown.

    The rows hold the rates f and then each e, and the columns the densities u and then each g. Lags
    of length 0 stay closed.

    Returns:
        The sparse matrix with convolutions held fixed, the whole operator or None if that is the
        same, and each tau.
    """
    scheme, cells = system.scheme, system.cell_values(data, t)
    taus = {delay.field.symbol: delay.tau for delay in delays_of(system).values() if delay.tau > 0}
    states, size = len(scheme.states), data[0].size
    inputs = [*scheme.states, *taus]
    direct = _by_slots(system, cells, None, True)
    chain = chain_slopes(system, data, t, cells)

    def block(name: Any) -> Any:
        offset = size * inputs.index(name)
        return scipy.sparse.eye_array(size, size * len(inputs), k=offset, format="csr")

    def assembled(is_whole: bool) -> Any:
        wrap = aslinearoperator if is_whole else lambda matrix: matrix
        slots = [wrap(block(state)) for state in scheme.states]
        total = wrap(scipy.sparse.csr_array((size * len(inputs),) * 2))
        for slot, field in enumerate(scheme.moving_fields, start=states):
            argument = wrap(scipy.sparse.csr_array(slots[0].shape))
            for row, column, slope in chain:
                if row == slot:
                    diagonal = scipy.sparse.diags_array(1.0 * slope.ravel())
                    argument = argument + wrap(diagonal) @ slots[column]
            if field.symbol in taus:
                total = total + wrap(block(field.symbol).T) @ argument
                slots.append(wrap(block(field.symbol)))
            elif not field.is_integral:
                slots.append(wrap(system.stencil(field)) @ argument)
            else:
                slots.append(_operator(system, field, t) @ argument if is_whole else 0 * argument)
        rates = scipy.sparse.eye_array(size * len(inputs), states * size) @ direct
        for index, slot in enumerate(slots):
            total = total + wrap(rates.tocsc()[:, index * size : (index + 1) * size]) @ slot
        return total

    has_kernel = any(field.is_integral for field in scheme.moving_fields)
    return assembled(False).tocsr(), assembled(True) if has_kernel else None, list(taus.values())


def _operator(system: System, field: DerivedField, t: float) -> LinearOperator:
    shape = system.geometry.shape

    def flat(apply: Any) -> Any:
        def product(v: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(v):
                return product(v.real) + 1j * product(v.imag)
            return np.array(apply(v.reshape(shape), t)).ravel()

        return product

    size = int(np.prod(shape))
    return LinearOperator((size, size), *map(flat, system.operators(field)), dtype=float)
