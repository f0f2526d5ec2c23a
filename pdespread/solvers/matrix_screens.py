"""Compiled tests that no eigenvalue of a matrix has a negative real part, for many cells at once.

A matrix of size m lies in m² lines, row by row, with one cell in each column. A test that passes
is a proof, up to rounding. One that fails only leaves the cell in doubt. None of them depends on
the units of a compartment.
"""

from __future__ import annotations

from typing import Any

from ..jit import inline, kernel, no_overlap, shift

# So many cells are tested at once, and lines lie so far apart, that they stay in the fastest cache.
CELLS, LINE = 128, 136
_ROUNDING, _UNDERFLOW = 1e-13, 1e-290
# What is added to a diagonal, as a share and outright, so that a zero eigenvalue passes.
_RAISE, _FLOOR = 1e-11, 1e-60
_TINY = 1e-80


@kernel
def doubts_small(a: Any, size: int, n: int) -> bool:
    """Apply the Routh–Hurwitz conditions, which are exact, to a matrix of size 1, 2 or 3.

    With cₖ the sum of the principal minors of size k, they are cₖ ≥ 0, and c₁·c₂ ≥ c₃ for size 3.
    Each may fall short by the rounding of its terms.
    """
    failures = 0
    if size == 1:
        for j in range(n):
            failures += a[j] < 0.0
    elif size == 2:
        for j in range(n):
            first, last = a[j], a[3 * LINE + j]
            det, det_size = _minor(first, a[LINE + j], a[2 * LINE + j], last)
            failures += _is_negative(first + last, abs(first)) | _is_negative(det, det_size)
    else:
        for j in range(n):
            p, q, r = a[j], a[LINE + j], a[2 * LINE + j]
            s, u, v = a[3 * LINE + j], a[4 * LINE + j], a[5 * LINE + j]
            w, x, y = a[6 * LINE + j], a[7 * LINE + j], a[8 * LINE + j]
            low, outer, high = _minor(u, v, x, y), _minor(p, r, w, y), _minor(p, q, s, u)
            middle, left = _minor(s, v, w, y), _minor(s, u, w, x)
            c1, size1 = p + u + y, abs(p) + abs(u) + abs(y)
            c2, size2 = low[0] + outer[0] + high[0], low[1] + outer[1] + high[1]
            c3 = p * low[0] - q * middle[0] + r * left[0]
            size3 = abs(p) * low[1] + abs(q) * middle[1] + abs(r) * left[1]
            failures += (
                _is_negative(c1, size1)
                | _is_negative(c2, size2)
                | _is_negative(c3, size3)
                | _is_negative(c1 * c2 - c3, size1 * size2 + size3)
            )
    return failures > 0


@inline
def _minor(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    return a * d - b * c, abs(a * d) + abs(b * c)


@inline
def _is_negative(value: float, size: float) -> bool:
    return value < -_ROUNDING * size - _UNDERFLOW


def doubts_large(a: Any, work: Any, size: int, n: int) -> float:
    """Return 1 unless each cell passes one of two tests that suffice for a matrix A of any size.

    Weak coupling: the matrix with aᵢᵢ on its diagonal and −|aᵢⱼ| off it has positive pivots. Then
    some choice of units makes A diagonally dominant, and Gershgorin's theorem applies.

    Mutual coupling: W·A + Aᵀ·W has positive pivots, so Lyapunov's theorem applies. W is diagonal,
    with wⱼ = Σ wᵢ·|aᵢⱼ| / Σ |aⱼᵢ| over i < j. If some W makes W·A symmetric, as under crowding,
    this is the one, provided that each compartment is coupled to an earlier one.

    `work` has size² + size + 3 lines. Its first number remembers which test is to go first.
    """
    best, least, weights = shift(work, LINE), shift(work, 2 * LINE), shift(work, 3 * LINE)
    matrix = shift(weights, size * LINE)
    for attempt in range(2):
        is_mutual = work[0] != 0.0
        if is_mutual:
            _symmetrise(matrix, a, weights, least, size, n)
        else:
            _compare(matrix, a, size, n)
        _eliminate(matrix, least, size, is_mutual, n)
        failures = 0
        for j in range(n):
            best[j] = max(best[j] if attempt else 0.0, least[j])
            failures += best[j] == 0.0
        if not failures:
            return 0.0
        work[0] = 0.0 if is_mutual else 1.0
    return 1.0


@inline
def _at(matrix: Any, size: int, row: int, column: int) -> Any:
    return shift(matrix, (row * size + column) * LINE)


@inline
def _compare(out: Any, a: Any, size: int, n: int) -> None:
    no_overlap()
    for index in range(size * size):
        start = index * LINE
        if index % (size + 1):
            for j in range(start, start + n):
                out[j] = -abs(a[j])
        else:
            for j in range(start, start + n):
                out[j] = a[j] * (1 + _RAISE) + _FLOOR


@inline
def _symmetrise(out: Any, a: Any, weights: Any, total: Any, size: int, n: int) -> None:
    """Write the lower half of W·A + Aᵀ·W."""
    no_overlap()
    for row in range(size):
        own = shift(weights, row * LINE)
        for j in range(n):
            own[j] = total[j] = 0.0 if row else 1.0
        for i in range(row):
            _gather(
                own, total, shift(weights, i * LINE), _at(a, size, i, row), _at(a, size, row, i), n
            )
        diagonal, given = _at(out, size, row, row), _at(a, size, row, row)
        for j in range(n):
            own[j] /= total[j]
            diagonal[j] = 2 * own[j] * (given[j] * (1 + _RAISE) + _FLOOR)
        for i in range(row):
            entry, other = _at(out, size, row, i), shift(weights, i * LINE)
            above, below = _at(a, size, i, row), _at(a, size, row, i)
            for j in range(n):
                entry[j] = other[j] * above[j] + own[j] * below[j]


@inline
def _gather(own: Any, total: Any, weight: Any, above: Any, below: Any, n: int) -> None:
    no_overlap()
    for j in range(n):
        own[j] += weight[j] * (abs(above[j]) + _TINY)
        total[j] += abs(below[j]) + _TINY


@inline
def _eliminate(matrix: Any, passed: Any, size: int, is_symmetric: bool, n: int) -> None:
    """Set `passed` to 1 where all pivots of Gaussian elimination are positive, and else to 0."""
    for j in range(n):
        passed[j] = 1.0
    for k in range(size):
        pivot = _at(matrix, size, k, k)
        _invert(pivot, passed, n)
        for row in range(k + 1, size):
            for column in range(k + 1, row + 1 if is_symmetric else size):
                above = (
                    _at(matrix, size, column, k) if is_symmetric else _at(matrix, size, k, column)
                )
                _reduce(_at(matrix, size, row, column), _at(matrix, size, row, k), pivot, above, n)


@inline
def _invert(pivot: Any, passed: Any, n: int) -> None:
    no_overlap()
    for j in range(n):
        pivot[j] = 1.0 / pivot[j]
        passed[j] = passed[j] if (pivot[j] > 0.0) & (pivot[j] < 1e300) else 0.0


@inline
def _reduce(out: Any, left: Any, inverse: Any, above: Any, n: int) -> None:
    no_overlap()
    for j in range(n):
        out[j] -= left[j] * inverse[j] * above[j]
