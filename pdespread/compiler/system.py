"""A discretised model together with its numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from ..limits import check_memory
from ..model import KERNEL_VARIABLES
from .derived import DerivedField
from .discrete import Built, Discretisation, Formula, discretise
from .edge_faces import EdgeCells
from .faces import ACROSS, INSIDE, OPEN, SPACING
from .layout import Layout
from .resolution import Resolution
from .settings import Settings
from .stencils import Geometry
from .values import coordinates, locate

Operator = Callable[[np.ndarray, float], np.ndarray]
# Registers of the hungriest solver, and the copies that NumPy makes on the way.
_STATES_IN_MEMORY = 14


class FaceValues(dict[str, Any]):
    """The values on the faces along an axis, taken from the cells when first asked for."""

    def __init__(self, cells: Mapping[str, Any], geometry: Geometry, axis: int) -> None:
        super().__init__()
        self._cells, self._geometry, self._axis = cells, geometry, axis

    def __missing__(self, name: str) -> Any:
        geometry, axis = self._geometry, self._axis
        if name in self._cells:
            return self._cells[name]
        if name in (OPEN.name, ACROSS.name):
            self[name] = geometry.open[axis] * (
                1.0 if name == OPEN.name else geometry.spacing[axis]
            )
        else:
            self[name] = geometry.side(self._cells[name[1:-3]], axis, after=name.endswith("_hi"))
        return self[name]


class System:
    """What solvers step. It never changes: new values make a new system, which reuses the old."""

    def __init__(self, settings: Settings, previous: System | None = None) -> None:
        self.settings, self.model, grid = settings, settings.model, settings.grid
        if previous is None:
            cells = int(np.prod(grid.shape))
            size = 8 * _STATES_IN_MEMORY * len(self.model.compartments) * cells
            check_memory(size, f"This model on {cells:,} cells")
        self._resolution: Resolution = Resolution(
            settings, previous._resolution if previous else None
        )
        self.scheme = discretise(self._resolution.structure)
        passable: Any = settings.faces and settings.faces.passable
        if previous is not None and previous.settings.mask is not settings.mask:
            previous = None
        if previous and previous.geometry.passable is not passable:
            before: Any = previous.geometry.passable
            previous = previous if np.array_equal(before, passable) else None
        self.geometry: Geometry = (
            previous.geometry if previous else Geometry(grid, settings.mask, passable)
        )
        self.layout = Layout(
            self.geometry.shape,
            self.geometry.periodic,
            len(self.scheme.states),
            len(self.scheme.slots),
        )
        self._frame: dict[str, Any] = previous._frame if previous else self._make_frame()
        self.numbers: dict[str, Any] = {**self._frame}
        for name, value in self._resolution.numbers.items():
            self.numbers[name] = value if isinstance(value, np.ndarray) else np.float64(value)
        self._check_ranges()
        self._built: dict[Any, Any] = {}
        self._operators: dict[Any, Any] = {}
        self._inherited: dict[Any, Any] = previous._operators if previous else {}
        for field in self.scheme.fields:
            self.operators(field)
            if not field.moving:
                self.numbers[field.symbol.name] = self.derive(field, self.numbers, 0.0)
        if edges := self.scheme.edges:
            self.edge_cells = self._kept(
                "edges", lambda: EdgeCells(self.geometry, settings.habitat)
            )
            self.numbers |= self.edge_cells.numbers(
                edges.states, edges.maps, self.numbers, edges.level
            )
        self._inherited = {}

    def _check_ranges(self) -> None:
        for condition, message in self.scheme.ranges:
            broken = np.logical_not(condition(self.numbers)[0])
            if broken.ndim == 0 and broken:
                raise InputError(message)
            if broken.ndim and (broken := self.geometry.inside(broken) != 0).any():
                place = locate(self.settings.grid, broken)
                raise InputError(f"{message.rstrip('.')} (at {place}).")

    def _make_frame(self) -> dict[str, Any]:
        frame: dict[str, Any] = dict(coordinates(self.settings.grid))
        frame.update(zip((h.name for h in SPACING), self.geometry.spacing, strict=False))
        if self.settings.mask is not None:
            frame[INSIDE.name] = self.settings.mask.astype(float)
        return frame

    def once(self, build: Callable[..., Built], *arguments: Any) -> Built:
        """Return `build(self, *arguments)`, which is computed at the first call only."""
        key = (build, *arguments)
        if key not in self._built:
            self._built[key] = build(self, *arguments)
        return self._built[key]

    def cell_values(
        self, slots: Iterable[np.ndarray], t: float, known: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Return the value of every name in the cells, computing the slots that are not given.

        A lag that is neither given nor `known` takes its present value, as in a steady state.
        """
        values = {**self.numbers, **(known or {}), "t": np.float64(t)}
        values.update(zip((slot.name for slot in self.scheme.slots), slots, strict=False))
        for field in self.scheme.moving_fields:
            if field.symbol.name not in values:
                values[field.symbol.name] = self.derive(field, values, t)
        return values

    def face_values(self, cells: Mapping[str, Any], axis: int) -> FaceValues:
        """Return the value of every name on the faces along an axis."""
        return FaceValues(cells, self.geometry, axis)

    def derive(self, field: DerivedField, values: Mapping[str, Any], t: float) -> np.ndarray:
        """Compute a derived field from the values that come before it."""
        (argument,) = self.scheme.once(_argument_formula, field)(values)
        return self.operators(field)[0](self.geometry.inside(argument), t)

    def operators(self, field: DerivedField) -> tuple[Operator, Operator]:
        """Return the linear operator of a derived field, and its transpose."""
        if field.operator == "lag":
            return (lambda values, t: values,) * 2
        if field.operator == "integral":
            return (self._integrate,) * 2
        if field.is_integral:
            kernel = self.kernel(field.detail)
            pair = kernel.apply, kernel.apply_transposed
            return pair if field.operator == "conv" else (pair[1], pair[0])
        matrix, shape = self.stencil(field), self.geometry.shape
        return (
            lambda values, t: (matrix @ values.ravel()).reshape(shape),
            lambda values, t: (matrix.T @ values.ravel()).reshape(shape),
        )

    def _integrate(self, values: np.ndarray, t: float) -> np.ndarray:
        """The midpoint rule. As an operator on the cells it is symmetric, and of rank one."""
        inside = self.geometry.inside
        return inside(inside(values).sum() * np.prod(self.geometry.spacing))

    def stencil(self, field: DerivedField) -> Any:
        """Return the sparse matrix of a field that is a derivative or a lag."""
        if field.operator == "lag":
            import scipy.sparse

            return scipy.sparse.eye_array(int(np.prod(self.geometry.shape)), format="csr")
        if field.operator == "laplace":
            return self._kept(
                (field.detail, "laplace"), lambda: self.geometry.laplacian(field.detail)
            )
        build = getattr(self.geometry, field.operator)
        return self._kept((field.detail, field.operator), lambda: build(field.detail))

    def kernel(self, name: str) -> Any:
        """Return the operator of a kernel."""
        return self.once(System._convolution, name)

    def _convolution(self, name: str) -> Any:
        from ..operators import Travel, make_convolution

        settings = self.settings
        if name in settings.matrices:
            shape, key = settings.matrices[name], id(settings.matrices[name])
        else:
            free = self.scheme.shapes[name].free_symbols
            given = [each for each in free if each.name not in {*KERNEL_VARIABLES, *"xyt"}]
            values = {each: sympy.Float(float(self.numbers[each.name]), 17) for each in given}
            shape = key = self.scheme.shapes[name].xreplace(values)
        if isinstance(shape, Travel):
            return self._kept((name, shape), lambda: shape.operator(settings.mask, name))
        edge = self.model.kernels[name].edge
        return self._kept(
            (name, key),
            lambda: make_convolution(
                settings.grid, shape, edge=edge, mask=settings.mask, name=name
            ),
        )

    def _kept(self, key: Any, build: Callable[[], Any]) -> Any:
        """Return an operator, taken over from the previous system if that had it."""
        if key not in self._operators:
            self._operators[key] = self._inherited[key] if key in self._inherited else build()
        return self._operators[key]


def _argument_formula(scheme: Discretisation, field: DerivedField) -> Formula:
    return scheme.formula([field.argument])
