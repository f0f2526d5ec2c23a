"""A discretised model together with its numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from ..limits import check_memory
from ..model import KERNEL_VARIABLES
from .by_group import Operator, held_once, in_each_group
from .derived import DerivedField
from .discrete import Built, Discretisation, Formula, discretise
from .edge_faces import EdgeCells
from .faces import ACROSS, INSIDE, OPEN, SPACING
from .layout import Layout
from .mixing import Mixing, matrix_terms
from .resolution import Resolution
from .settings import Settings
from .stencils import Geometry
from .values import coordinates, locate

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
    """What solvers step. It never changes: new values make a new system, which reuses the old.

    With groups, a state is [compartment, *groups, *grid], and each number broadcasts over one
    compartment of it.
    """

    def __init__(self, settings: Settings, previous: System | None = None) -> None:
        self.settings, self.model, grid = settings, settings.model, settings.grid
        groups = self.model.groups
        if previous is None:
            cells = int(np.prod(grid.shape))
            size = 8 * _STATES_IN_MEMORY * len(self.model.compartments) * groups.count * cells
            by_group = f" with {groups.count} groups" * bool(groups)
            check_memory(size, f"This model{by_group} on {cells:,} cells")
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
            previous.geometry if previous else Geometry(grid, settings.mask, passable, groups.shape)
        )
        self.layout = Layout(
            self.geometry.space.shape,
            self.geometry.periodic,
            len(self.scheme.states) * groups.count,
            len(self.scheme.stored) * groups.count,
            groups.count,
            len(self.scheme.in_row),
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
                "edges", lambda: EdgeCells(self.geometry.space, settings.habitat)
            )
            self.numbers |= self.edge_cells.numbers(edges.states, edges.maps, self.numbers)
        self._inherited = {}

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The name of each compartment in each group, such as "I[child]", in a state's order."""
        return tuple(
            each for name in self.model.compartments for each in self.model.groups.labels(name)
        )

    def locate(self, where: np.ndarray) -> str:
        """Return the words for the first cell, and its group, in which `where` holds."""
        return locate(self.settings.grid, where, self.model.groups)

    def _check_ranges(self) -> None:
        for condition, message in self.scheme.ranges:
            broken = np.logical_not(condition(self.numbers)[0])
            if broken.ndim == 0 and broken:
                raise InputError(message)
            if broken.ndim and (broken := self.geometry.inside(broken) != 0).any():
                place = self.locate(broken)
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
        self,
        slots: Iterable[np.ndarray],
        t: float,
        known: Mapping[str, Any] | None = None,
        fields: Iterable[DerivedField] | None = None,
    ) -> dict[str, Any]:
        """Return the value of every name in the cells, computing the slots that are not given.

        A lag that is neither given nor `known` takes its present value, as in a steady state.
        With `fields`, only those are computed.
        """
        values = {**self.numbers, **(known or {}), "t": np.float64(t)}
        values.update(zip((slot.name for slot in self.scheme.slots), slots, strict=False))
        for field in self.scheme.moving_fields if fields is None else fields:
            if field.symbol.name not in values:
                values[field.symbol.name] = self.derive(field, values, t)
        return values

    def face_values(self, cells: Mapping[str, Any], axis: int) -> FaceValues:
        """Return the value of every name on the faces along an axis."""
        return FaceValues(cells, self.geometry, axis)

    def derive(self, field: DerivedField, values: Mapping[str, Any], t: float) -> np.ndarray:
        """Compute a derived field from the values that come before it."""
        (argument,) = self.scheme.once(_argument_formula, field)(values)
        geometry = self.geometry
        if not self.model.groups:
            return self.operators(field)[0](geometry.inside(argument), t)
        if field.uniform:
            return self.mixing(field).apply(argument)
        # What is the same in all groups is worked on once, and a fixed field stays so.
        argument = held_once(argument, geometry.dimensions)
        shape = argument.shape[: -geometry.dimensions] + geometry.space.shape
        inside = argument if geometry.mask is None else np.where(geometry.mask, argument, 0.0)
        result = self._operator_pair(field)[0](np.broadcast_to(inside, shape), t)
        return np.broadcast_to(result, geometry.shape) if field.moving else result

    def operators(self, field: DerivedField) -> tuple[Operator, Operator]:
        """Return the linear operator of a derived field, and its transpose."""
        forward, backward = self._operator_pair(field)
        if not self.model.groups:
            return forward, backward
        return (
            lambda values, t: np.broadcast_to(forward(values, t), self.geometry.shape),
            lambda values, t: np.broadcast_to(backward(values, t), self.geometry.shape),
        )

    def _operator_pair(self, field: DerivedField) -> tuple[Operator, Operator]:
        """As `operators`, but a result has length 1 on axes along which the groups agree."""
        if field.operator == "lag":
            return (lambda values, t: values,) * 2
        if field.operator == "mix":
            mixing = self.mixing(field)
            return lambda v, t: mixing.apply(v), lambda v, t: mixing.transposed.apply(v)
        pairs: list[tuple[Operator, Operator]]
        if field.operator == "integral":
            pairs = [(self._integrate,) * 2]
        elif field.is_integral:
            kernels = self.once(System._convolutions, field.detail)
            pairs = [(kernel.apply, kernel.apply_transposed) for kernel in kernels]
        else:
            matrix, shape = self.stencil(field, one_group=True), self.geometry.space.shape
            pairs = [
                (
                    lambda values, t: (matrix @ values.ravel()).reshape(shape),
                    lambda values, t: (matrix.T @ values.ravel()).reshape(shape),
                )
            ]
        groups, dimensions = self.model.groups.shape, self.geometry.dimensions
        first, second = (
            in_each_group(side, groups, dimensions) for side in zip(*pairs, strict=True)
        )
        return (second, first) if field.operator == "convT" else (first, second)

    def mixing(self, field: DerivedField) -> Mixing:
        """Return the matrix between groups of a field that is a `mix`."""
        return self.once(System._mixing, field.detail)

    def _mixing(self, matrices: sympy.Expr) -> Mixing:
        given = self._resolution.group_matrices
        names, factors = self.scheme.once(_matrix_formula, matrices)
        terms = zip(names, factors(self.numbers), strict=True)
        return Mixing.of(self.model.groups, self.geometry.dimensions, terms, given)

    def _integrate(self, values: np.ndarray, t: float) -> np.ndarray:
        """The midpoint rule. As an operator on the cells it is symmetric, and of rank one."""
        inside = self.geometry.space.inside
        return inside(inside(values).sum() * np.prod(self.geometry.spacing))

    def stencil(self, field: DerivedField, *, one_group: bool = False) -> Any:
        """Return the sparse matrix of a derivative, a lag or a mix, over all groups or in one."""
        import scipy.sparse

        space = self.geometry.space
        if field.operator in ("lag", "mix"):
            matrix = scipy.sparse.eye_array(int(np.prod(space.shape)), format="csr")
        else:
            build = getattr(space, "laplacian" if field.operator == "laplace" else field.operator)
            matrix = self._kept((field.detail, field.operator), lambda: build(field.detail))
        if one_group or not self.model.groups:
            return matrix
        across = (
            self.mixing(field).matrix if field.operator == "mix" else np.eye(self.layout.groups)
        )
        return scipy.sparse.kron(scipy.sparse.csr_array(across), matrix, format="csr")

    def kernel(self, name: str, group: int = 0) -> Any:
        """Return the operator of a kernel, in the group with this flat index."""
        kernels = self.once(System._convolutions, name)
        return kernels[group % len(kernels)]

    def _convolutions(self, name: str) -> list[Any]:
        """Return a kernel's operator, or one for each group if its shape differs between them."""
        if name in self.settings.matrices:
            given = self.settings.matrices[name]
            return [self._convolution(name, given, id(given))]
        shape, own = self.scheme.shapes[name], {*KERNEL_VARIABLES, *"xyt"}
        used = {s: self.numbers[s.name] for s in shape.free_symbols if s.name not in own}
        differs = any(np.ptp(value) for value in used.values())
        lead = self.model.groups.shape + (1,) * self.geometry.dimensions
        shapes = [
            shape.xreplace(
                {
                    s: sympy.Float(float(np.broadcast_to(v, lead).flat[g]), 17)
                    for s, v in used.items()
                }
            )
            for g in range(self.layout.groups if differs else 1)
        ]
        return [self._convolution(name, each, each) for each in shapes]

    def _convolution(self, name: str, shape: Any, key: Any) -> Any:
        from ..operators import Travel, make_convolution

        settings = self.settings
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


def _matrix_formula(scheme: Discretisation, matrices: sympy.Expr) -> tuple[list[Any], Formula]:
    terms = matrix_terms(matrices, scheme.structure.group_matrices)
    return [matrix for matrix, _ in terms], Formula(factor for _, factor in terms)
