"""Find the flux in the right side of a printed equation.

The right side equals −∇·flux + movement + reactions for all values that the `Medium` allows. The
movement is what diffuses or drifts and is no divergence.
"""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from .algebra import Shield, factored, split_factors, terms
from .calculus import along, joined, slope, without_div
from .slope_terms import (
    OPERATORS,
    Medium,
    Pool,
    by_key,
    less,
    paired_slopes,
    partition,
    slopes_along_x,
    spread,
    under_divergence,
)
from .vectors import Vector
from .vocabulary import (
    COORDINATES,
    KINKED,
    X,
    Y,
    div,
    edge_slope,
    graddot,
    laplace,
    level_grad,
)

_ZERO, _ONE = sympy.S.Zero, sympy.S.One


class FluxFinder:
    """Takes the right side of one density apart, by the product rule read backwards.

    Attributes:
        flux: The flux.
        movement: The terms that move the density, and are no divergence.
        reactions: The other terms.
        as_written: The terms of the equation from which `movement` comes.
    """

    def __init__(self, right_side: sympy.Expr, density: sympy.Symbol, medium: Medium) -> None:
        self._u, self._medium = density, medium
        self._flux: Vector = {}
        self.movement = self.as_written = self._level = _ZERO
        self._pool = self._pooled(right_side)
        self._open_ball()
        self._join_laplacians()
        self._take_divergences()
        for axis in medium.axes:
            self._take_drift(axis)
        self.flux = self._gathered_flux() + self._level
        local = self._pool.pop(_ONE, _ZERO)
        is_untouched = self.flux == 0 and self.movement == 0 and not right_side.has(div)
        self.reactions = (
            self._tidy(right_side) if is_untouched else local + self._gathered(self._pool)
        )
        self.movement, self.as_written = map(self._tidy, (self.movement, self.as_written))

    def _pooled(self, expression: sympy.Expr) -> Pool:
        pool: Pool = {}
        for c, key in spread(expression):
            for k, part in spread(self._in_components(key)):
                pool[part] = pool.get(part, _ZERO) + c * k
        return pool

    def _in_components(self, key: sympy.Expr) -> sympy.Expr:
        """Write a product of gradients in the slopes of names, so that spellings compare."""
        partial, axes = self._medium.partial, self._medium.axes
        if along(key) or key.has(div, laplace):
            return key
        return key.xreplace(
            {
                node: sympy.Add(
                    *(partial(node.args[0], k) * partial(node.args[1], k) for k in axes)
                )
                for node in key.atoms(graddot)
                if not any(each.has(*OPERATORS) for each in node.args)
            }
        )

    def _open_ball(self) -> None:
        """(x·u)_xx/x is u_xx + 2·u_x/x. At the centre and a closed rim, u is level and not x·u."""
        for axis in self._medium.axes:
            key, first = slope(slope(axis * self._u, axis), axis), slope(self._u, axis)
            if self._pool.get(key, _ZERO).as_powers_dict()[axis] == -1:
                c = self._pool.pop(key)
                self._add(slope(first, axis), c * axis)
                self._add(first, 2 * c)

    def _join_laplacians(self) -> None:
        """c·(a_xx + a_yy) is c·Δa, and so is c·a_xx on a line."""
        for key in list(self._pool):
            outer = along(key)
            if outer and (inner := along(outer[0])) and outer[1] == inner[1] == X:
                twins = [slope(slope(inner[0], axis), axis) for axis in self._medium.axes]
                c = self._pool[key]
                if all(factored(self._pool.get(twin, _ZERO) - c) == 0 for twin in twins):
                    self._pool = {k: v for k, v in self._pool.items() if k not in twins}
                    self._add(laplace(inner[0]), c)

    def _add(self, key: sympy.Expr, c: sympy.Expr) -> None:
        self._pool[key] = self._pool.get(key, _ZERO) + c

    def _take(self, c: sympy.Expr, parts: Vector) -> None:
        """Count ∇·(c·parts) as the divergence of a flux."""
        for a, k in parts.items():
            self._flux[a] = self._flux.get(a, _ZERO) - c * k

    def _take_divergences(self) -> None:
        """Take each c·∇·F whose companion ∇c·F is there too. For a uniform c, that is 0."""
        found = {
            key: parts
            for key in sympy.ordered(self._pool)
            if (parts := under_divergence(key)) and self._medium.moves(self._pool[key] * key)
        }
        inner = {key: pair[0] for key in found if (pair := along(key)) and pair[0].is_Symbol}
        higher = [key for key in found if key not in inner]
        for keys in (higher, *([key] for key in higher), *([k] for k in found if k not in higher)):
            self._by_product_rule({key: found[key] for key in keys if key in self._pool})
        for key, parts in found.items():
            if key in self._pool and inner.get(key) != self._u:
                self._take_in_part(key, parts)

    def _by_product_rule(self, chosen: dict[sympy.Expr, Vector]) -> None:
        partial, axes = self._medium.partial, self._medium.axes
        companions = sympy.Add(
            *(
                k * partial(self._pool[key], axis) * partial(a, axis)
                for key, parts in chosen.items()
                for a, k in parts.items()
                for axis in axes
            )
        )
        needed = self._pooled(companions)
        rests = {key: less(self._pool.get(key, _ZERO), c) for key, c in needed.items()}
        if None in rests.values() or any(factored(needed.get(key, _ZERO)) != 0 for key in chosen):
            return
        for key, parts in chosen.items():
            self._take(self._pool.pop(key), parts)
        for key in rests.keys() - chosen.keys():
            self._pool[key] = rests[key]
        self._pool = {key: c for key, c in self._pool.items() if c != 0}

    def _take_in_part(self, key: sympy.Expr, parts: Vector) -> None:
        """Take the share of a coefficient that does not follow the state."""
        medium, u = self._medium, self._u
        moving, fixed = partition(self._pool[key], medium.moves)
        drifts = any(slope(u, axis) in self._pool for axis in medium.axes)
        if key == laplace(u) and drifts and moving != 0 and not self._is_rough(self._pool[key]):
            self._take_outer_diffusion(self._pool.pop(key))  # or the drift would be taken upwind
            return
        if (moving * key).free_symbols & medium.states == {u}:
            return  # as in (1 − 2u)·Δu, which is one process
        self._pool[key] = moving
        if not medium.varies(fixed):
            self._take(fixed, parts)
        elif key == laplace(u):
            self._take_outer_diffusion(fixed)
        else:
            if (rest := self._without_drift(key, parts, fixed)) != 0:
                self._add(rest, fixed)

    def _without_drift(self, key: sympy.Expr, parts: Vector, c: sympy.Expr) -> sympy.Expr:
        """Take each drift G out of c·∇·F, as (c·G)_x − c_x·G, and return what is left of ∇·F.

        Within a rate, the drift would carry people through a closed edge.
        """
        u, medium, left = self._u, self._medium, dict(parts)
        for axis in (each for each in medium.axes if each in parts):
            pool = by_key(spread(parts[axis]))
            carried, pool[_ONE] = partition(pool.get(_ONE, _ZERO), lambda term: term.has(u))
            if carried == 0:
                continue
            left[axis] = sympy.Add(*(k * part for part, k in pool.items()))
            self._take(_ONE, {axis: factored(c * carried)})
            if medium.partial(c, axis) == 0:
                continue
            self.as_written += c * slope(carried, axis)
            split = (split_factors(n * term, medium.states) for term, n in terms(carried).items())
            for amount, w in by_key(split).items():
                # This is −c_x·w, in the form that keeps the total of u/c where the maps jump.
                for k, q in ((c, w), (-_ONE, c * w)):
                    if medium.partial(q, axis) != 0:
                        self.movement += k * amount * _slope_of_map(q, axis)
        if left == parts:
            return key
        if outer := along(key):
            return slope(left[outer[1]], outer[1])
        return div(rest) if (rest := joined(left)) != 0 else _ZERO

    def _take_outer_diffusion(self, d: sympy.Expr) -> None:
        """Take d·Δu = ∇·(d∇u) − ∇d·∇u, so that the edge keeps the condition of a uniform d.

        For the scheme it is ∇·(d∇u − u∇d) + uΔd. Between cells i and j, both schemes make that flux
        dⱼuᵢ − dᵢuⱼ, so the sum is dᵢ·Σ(uⱼ − uᵢ)/h² on any map, with no derivative of u in a rate.
        """
        u, medium = self._u, self._medium
        self.as_written += d * laplace(u)
        smooth = Shield(lambda node: isinstance(node, KINKED)).hide(d)
        if not (medium.for_scheme and self._is_rough(d)):
            self._take(d, {u: _ONE})
            self.movement -= graddot(*sympy.ordered([d, u]))
        elif smooth.has(*COORDINATES, *medium.formulas) or any(
            e.has(u) for e in self._slopes_in_flux()
        ):
            self.movement += d * laplace(u)
        else:
            self._take(d, {u: _ONE})
            self._level = u * level_grad(d)
            self.movement += u * laplace(d)

    def _is_rough(self, coefficient: sympy.Expr) -> bool:
        return bool(coefficient.has(*KINKED, *self._medium.maps))

    def _slopes_in_flux(self) -> Iterator[sympy.Expr]:
        yield from self._flux
        yield from joined(self._flux).atoms(graddot)

    def _take_drift(self, axis: sympy.Symbol) -> None:
        """Take q·uⁿ·u_x as (q·U)_x − q_x·U, with U = uⁿ⁺¹/(n + 1)."""
        u, medium, key = self._u, self._medium, slope(self._u, axis)
        by_power: dict[sympy.Expr, sympy.Expr] = {}
        whole, rest = self._pool.pop(key, _ZERO), _ZERO
        for term, number in terms(whole).items():
            q, n = term.as_coeff_exponent(u)
            # u_x/x is the curvature of a radial problem, and carries nobody across the edge.
            if medium.moves(q) or not (n.is_Integer and n >= 0) or q.as_powers_dict()[axis] == -1:
                rest += number * term
            else:
                by_power[n] = by_power.get(n, _ZERO) + number * q
        if rest != 0:
            self._add(key, rest if by_power else whole)
        elif by_power.keys() == {0}:
            by_power = {_ZERO: whole}
        for n, q in by_power.items():
            amount = u ** (n + 1) / (n + 1)
            self._take(q, {axis: amount})
            if medium.partial(q, axis) != 0:
                self.as_written += q * u**n * key
                self.movement -= amount * _slope_of_map(q, axis)

    def _gathered_flux(self) -> sympy.Expr:
        """Write k·(a_x∇x + a_y∇y) as k∇a, and so k·a_x∇x on a line."""
        axes, flux = self._medium.axes, self._flux
        rows = [by_key(spread(flux.pop(axis, _ZERO))) for axis in axes]
        for key in list(rows[0]):
            for a, k in slopes_along_x(key):
                twins = [k * slope(a, axis) for axis in axes]
                c = rows[0][key]
                if all(
                    factored(r.get(t, _ZERO) - c) == 0 for r, t in zip(rows, twins, strict=True)
                ):
                    flux[a] = flux.get(a, _ZERO) + c * k
                    for row, twin in zip(rows, twins, strict=True):
                        row.pop(twin, None)
                    break
        for axis, row in zip(axes, rows, strict=True):
            flux[axis] = sympy.Add(*(c * key for key, c in row.items()))
        return joined({self._tidy(a): self._tidy(c) for a, c in flux.items()})

    def _gathered(self, pool: Pool) -> sympy.Expr:
        """Add up a pool, with a_x·b_x + a_y·b_y as ∇a·∇b."""
        for key in list(pool):
            pair = [along(f) for base, n in key.as_powers_dict().items() for f in [base] * int(n)]
            if len(pair) == 2 and all(each and each[1] == X for each in pair):
                a, b = (each[0] for each in pair if each)
                twin = slope(a, Y) * slope(b, Y)
                if twin in pool and factored(pool[twin] - pool[key]) == 0:
                    pool[graddot(*sympy.ordered([a, b]))] = pool.pop(key)
                    del pool[twin]
        return self._tidy(sympy.Add(*(c * key for key, c in pool.items())))

    def _tidy(self, expression: sympy.Expr) -> sympy.Expr:
        expression = without_div(expression)
        return paired_slopes(expression) if len(self._medium.axes) == 1 else expression


def _slope_of_map(q: sympy.Expr, axis: sympy.Symbol) -> sympy.Expr:
    number, q = q.as_coeff_Mul()
    return number * (edge_slope(q, axis) if q != axis else 1)
