"""A model as a plane front sees it: on a line along the front's normal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pde
import sympy

from ...errors import ComputationError
from ...model import (
    KERNEL_VARIABLES,
    Kernel,
    Model,
    X,
    Y,
    as_scalar,
    grad,
    graddot,
    names_in,
    split_vector,
    symbol,
)
from .far_field import FarField
from .group_algebra import change_along

if TYPE_CHECKING:
    from ...equation import Equation


class Line:
    """The model, turned so that the front heads along +x, in open and uniform country.

    A kernel in 2D sums over the plane, so such a model runs on a periodic strip one cell wide.

    Attributes:
        frame: The drift that all compartments share. It is taken out of their fluxes, since it
            only carries the front along, and would need a fine grid.
        drift: The fastest drift that is left.
    """

    def __init__(
        self, model: Model, far_field: FarField, normal: np.ndarray, ahead: np.ndarray
    ) -> None:
        self._far_field, self._values = far_field, far_field.numbers()
        self._normal = [sympy.Integer(n) if n.is_integer() else sympy.Float(n) for n in normal]
        self._is_strip = len(normal) == 2 and bool(model.kernels)
        fluxes = {name: self._flux(model.fluxes.get(name, 0)) for name in model.compartments}
        by_name = zip(model.compartments, ahead.reshape(len(fluxes), -1), strict=True)
        state = {symbol(n): far_field.algebra.named(f"_{n}_ahead", u) for n, u in by_name}
        drifts = np.concatenate([self._drift(flux, name, state) for name, flux in fluxes.items()])
        self.frame = float(drifts[0]) if np.ptp(drifts) <= 1e-12 * abs(drifts[0]) else 0.0
        self.drift = float(np.abs(drifts - self.frame).max())
        if self.frame:
            fluxes = {
                name: flux - self.frame * symbol(name) * grad(X) for name, flux in fluxes.items()
            }
        self._model = Model(
            model.compartments,
            infected=model.infected,
            auxiliary=model.auxiliary,
            groups=model.groups,
            transitions={each.label: self._rate(each.rate) for each in model.transitions},
            fluxes=fluxes,
            kernels={name: self._kernel(name, each) for name, each in model.kernels.items()},
        )

    def equation(self, cells: int, spacing: float) -> Equation:
        """Return the model on so many cells."""
        axes = 1 + self._is_strip
        bounds = [[0, cells * spacing], [0, 10 * spacing]][:axes]
        grid = pde.CartesianGrid(bounds, [cells, 1][:axes], periodic=[False, True][:axes])
        values = {name: self._values[name] for name in self._model.parameters}
        return self._model.compile(grid, parameters=values)

    def _filled(self, expression: sympy.Expr) -> sympy.Expr:
        """Write out all but the numbers, so that other values need no other compiled kernel."""
        return self._far_field.fill_in(sympy.sympify(expression), self._values)

    def _rate(self, rate: sympy.Expr) -> sympy.Expr:
        rate = self._filled(rate)
        return self._turned(as_scalar(rate) if len(self._normal) == 2 else rate)

    def _flux(self, flux: sympy.Expr) -> sympy.Expr:
        along_x, vector = split_vector(self._filled(flux))
        terms = [self._turned(along_x) * self._normal[0] * grad(X)]
        for potential, coefficient in vector.items():
            terms.append(self._turned(coefficient) * self._gradient(potential))
        return sympy.Add(*terms)

    def _gradient(self, potential: sympy.Expr) -> sympy.Expr:
        """Return the part of a gradient that lies along the normal."""
        rise, rest = self._rise(potential, self._normal), self._turned(potential)
        return rise * grad(X) + (grad(rest) if names_in(rest) - self._values.keys() else 0)

    def _rise(self, potential: sympy.Expr, heading: list[sympy.Expr]) -> sympy.Expr:
        """Return the slope that the coordinates give a potential, which is uniform."""
        slopes = dict(zip((X, Y), heading, strict=False))
        return self._turned(change_along(potential, slopes))

    def _turned(self, node: sympy.Basic) -> sympy.Expr:
        if not node.args:
            return sympy.S.Zero if node in (X, Y) else node
        if isinstance(node, grad):
            return self._gradient(node.args[0]) * (1 if len(self._normal) == 2 else self._normal[0])
        if isinstance(node, graddot):
            first, second = node.args
            along = as_scalar(self._gradient(first) * self._gradient(second))
            across = [-self._normal[1], self._normal[0]] if len(self._normal) == 2 else []
            aside = self._rise(first, across) * self._rise(second, across)
            return along.xreplace({graddot(X, X): 1}) + aside
        return node.func(*map(self._turned, node.args))

    def _drift(self, flux: sympy.Expr, name: str, state: dict[sympy.Symbol, Any]) -> np.ndarray:
        """Return the speed at which a compartment drifts ahead of the front, in each group."""
        along_x = split_vector(flux)[1].get(X, sympy.S.Zero)
        level = along_x.xreplace(dict.fromkeys(along_x.atoms(graddot), sympy.S.Zero))
        slope = self._far_field.fill_in(change_along(level, {symbol(name): 1})).xreplace(state)
        speeds = (algebra := self._far_field.algebra).numbers(slope)
        return (
            np.zeros(algebra.count) if speeds is None else np.where(np.isfinite(speeds), speeds, 0)
        )

    def _kernel(self, name: str, kernel: Kernel) -> Kernel:
        shape = self._far_field.fill_in(kernel.shape, {*KERNEL_VARIABLES, *self._values})
        if self._is_strip and names_in(shape) & {"x", "y", "zx", "zy"}:
            raise ComputationError(f"the kernel '{name}' is not round, as a run in 2D needs")
        mirror = {each: self._normal[0] * each for each in (X, symbol("zx"))}
        return Kernel(shape.xreplace(mirror), "reflect")
