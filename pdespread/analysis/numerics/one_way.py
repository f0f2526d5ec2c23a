"""Eigenvalues under a flow that carries people one way, with little or no diffusion.

Such a matrix is nearly one long Jordan block, on which iterations stall or settle on values that
are no eigenvalues. The matrices made here have the same eigenvalues without that fault.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra, laplacian

from .linear import NoConvergence, factorise
from .totals import Totals

# A shorter chain of blocks, as of the stages of an illness, does the iterations no harm.
_LONG_CHAIN = 12
# Nor do units that differ by less than e to this power.
_WIDE_RANGE = 15


def _rebuilt(matrix: Any, factor: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Any:
    """Return a matrix with each entry multiplied by a function of its row and column."""
    entries = matrix.tocoo()
    values = entries.data * factor(entries.row, entries.col)
    result = scipy.sparse.csr_array((values, (entries.row, entries.col)), shape=matrix.shape)
    result.eliminate_zeros()
    return result


def tamed(matrix: Any, totals: Totals | None) -> tuple[Any, Totals | None] | None:
    """Return a tamer matrix with the same eigenvalues, and its totals, if a flow calls for one."""
    if (cut := _cut_chain(matrix, totals)) or totals is not None:
        return cut
    if _range_of_units(abs(matrix)) < _WIDE_RANGE:
        return None
    return balanced(matrix)[0], None


def _lopsidedness(sizes: Any) -> tuple[Any, Any]:
    """Return 1 for the links that go both ways, and for each of them ln(aᵢⱼ/aⱼᵢ)/2."""
    mutual = scipy.sparse.csr_array((sizes > 0).multiply(sizes.T > 0)).astype(float)
    logs = scipy.sparse.csr_array(sizes.multiply(mutual))
    logs.eliminate_zeros()
    logs.data = np.log(logs.data)
    return mutual, (logs - logs.T).tocsr() / 2


def _range_of_units(sizes: Any) -> float:
    """Add up the lopsidedness along a tree of the links, which needs no linear system."""
    mutual, lean = _lopsidedness(sizes)
    if not (np.abs(lean.data) > 1e-9).any():
        return 0.0
    root = int(abs(lean).sum(axis=1).argmax())
    reached, parents = breadth_first_order(mutual, root)
    parents, s = np.where(parents < 0, root, parents), np.zeros(len(parents))
    s[reached] = lean[reached, parents[reached]]
    while (parents != root).any():
        s, parents = s + s[parents], parents[parents]
    return float(np.ptp(s))


def _cut_chain(matrix: Any, totals: Totals | None) -> tuple[Any, Totals | None] | None:
    """Return the diagonal blocks of a long block triangular matrix and their totals, or None."""
    count, block = connected_components(matrix, connection="strong")
    if count <= _LONG_CHAIN:
        return None
    entries = matrix.tocoo()
    links = block[entries.row] != block[entries.col]
    source, target = block[entries.col[links]], block[entries.row[links]]
    chain = scipy.sparse.csr_array((np.ones(len(source)), (source, target)), shape=(count, count))
    first, last = (np.setdiff1d(np.arange(count), each) for each in (target, source))
    lengths = (
        dijkstra(graph, indices=ends, min_only=True, unweighted=True).max()
        for graph, ends in ((chain, first), (chain.T, last))
    )
    if max(lengths) < _LONG_CHAIN:
        return None
    if totals is not None:
        # A total ends up in the blocks that nobody leaves, and they keep it by themselves.
        kept = _rebuilt(totals.matrix, lambda _, column: np.isin(block[column], last))
        if not np.diff(kept.indptr).all():
            return None
        totals = replace(totals, matrix=kept)
    return _rebuilt(matrix, lambda row, column: block[row] == block[column]), totals


def balanced(*matrices: Any) -> list[Any]:
    """Return matrices without the links that have no way back, and as symmetric as units allow.

    Each entry aᵢⱼ is multiplied by exp(sⱼ − sᵢ), where s is the least-squares solution of
    sⱼ − sᵢ = ln(aⱼᵢ/aᵢⱼ)/2 for the sum of the matrices' magnitudes.
    """
    sizes = sum((abs(each) for each in matrices[1:]), abs(matrices[0]))
    block = connected_components(sizes, connection="strong")[1]
    mutual, lean = _lopsidedness(sizes)
    graph = laplacian(mutual) + 1e-12 * scipy.sparse.eye_array(len(block))
    s = factorise(graph).solve(lean.sum(axis=1))

    def factor(row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return np.where(block[row] == block[column], np.exp(np.minimum(s[column] - s[row], 709)), 0)

    def plain(row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return block[row] == block[column]

    # Round a ring, or from one compartment to another, units can make matters worse.
    with np.errstate(over="ignore"):
        chosen = min(factor, plain, key=lambda each: _rebuilt(sizes, each).sum())
    return [_rebuilt(each, chosen) for each in matrices]


def downstream_vector(shifted: Callable[[float], Any], gains: Any, start: np.ndarray) -> np.ndarray:
    """Return an eigenvector by inverse iteration, x ← shifted(gap)⁻¹·gains·x.

    The relative gap between the shift and the eigenvalue is the least at which nothing overflows.
    """
    for gap in 10.0 ** np.arange(-9, 4, 0.5):
        with suppress(NoConvergence), np.errstate(all="ignore"):
            factors, x = factorise(shifted(gap), pivoting=0.0), start
            for _ in range(30):
                x = factors.solve(gains @ x)
                x = x / np.abs(x).max()
            if np.isfinite(x).all():
                return x
    raise NoConvergence("its eigenvector overflows")
