"""Replace a model's convolutions by derivatives, which is valid while its kernels are narrow."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy

from ..errors import InputError, suggest
from ..model import (
    COORDINATES,
    Model,
    Shield,
    SpatialOperator,
    as_scalar,
    as_table,
    check_size,
    conv,
    convT,
    derivative,
    grad,
    graddot,
    integral,
    lag,
    laplace,
    names_in,
    parse,
    refuse_groups,
    split_vector,
    symbol,
    with_values,
)
from . import power_series
from .chain_rule import ChainRule
from .effort import bounded
from .integrals import NOT_FINITE
from .kernels import is_radial, kernel_parameters, moment
from .power_series import Series
from .rational import multiplied_out

# The method has no last order, but past this not even one plain convolution ends in time.
_HIGHEST_ORDER = 100


def expand_convolutions(
    model: Model,
    *,
    order: int = 1,
    dimensions: int = 1,
    moments: Mapping[str, Sequence[Any]] | None = None,
    uniform: Iterable[str] = (),
) -> Model:
    """Return the model with each `conv` and `convT` expanded in the moments of its kernel.

    The result holds away from walls, for densities that are smooth over a kernel's width.

    For a round kernel, conv(K, u) becomes Σ m₂ⱼ/(2j)!·Δʲu, where mₙ is its moment along one axis.

    Args:
        model: The model to expand.
        order: The highest power of the kernels' variance to keep. 0 gives the local model.
        dimensions: 1 or 2, the space that the kernels are integrated over.
        moments: For a kernel, its mass and then its even moments along one axis, such as
            `[1, "gamma", "m4"]`. By default they are integrated from its shape, whose parameters
            are taken to be positive.
        uniform: The parameters that are the same everywhere. Any other may be a map, so the
            result keeps its derivatives.

    Returns:
        A model without kernels, with the same compartments and transitions.

    Raises:
        InputError: If a moment is infinite or has no closed form, or a rate has no series.
        ComputationError: If SymPy runs out of time.
    """
    refuse_groups(model, "The expansion of convolutions")
    if not isinstance(order, numbers.Integral) or not 0 <= order <= _HIGHEST_ORDER:
        raise InputError(
            f"The order must be a whole number from 0 to {_HIGHEST_ORDER}, not {order!r}."
        )
    if dimensions not in (1, 2):
        raise InputError(f"dimensions must be 1 or 2, not {dimensions!r}.")
    uniform = [uniform] if isinstance(uniform, str) else list(uniform)
    for name in uniform:
        if name not in model.parameters:
            raise InputError(
                f"uniform names '{name}', which is not a parameter."
                + suggest(name, model.parameters)
            )
    maps = {name: None if name in uniform else COORDINATES[0] for name in model.parameters}
    model = with_values(model, dimensions, [maps])
    expansion = _Expansion(model, order, dimensions, _read_moments(model, moments, order), uniform)
    return bounded(expansion.model, f"expand the model to order {order}")


def _read_moments(model: Model, given: Any, order: int) -> dict[str, list[sympy.Expr]]:
    read = {}
    for name, values in as_table(given, "moments").items():
        if name not in model.kernels:
            raise InputError(
                f"moments names '{name}', which is not a kernel.{suggest(name, model.kernels)}"
            )
        if isinstance(values, str) or not isinstance(values, Sequence) or len(values) <= order:
            raise InputError(
                f"Order {order} needs a list of {order + 1} moments of '{name}': "
                "its mass, its second moment, its fourth, and so on."
            )
        read[name] = [parse(value, f"a moment of '{name}'") for value in values]
    return read


class _Expansion:
    """Series in the width of the kernels: the n-th term holds n more derivatives."""

    def __init__(
        self,
        model: Model,
        order: int,
        dimensions: int,
        moments: dict[str, list[sympy.Expr]],
        uniform: list[str],
    ) -> None:
        self._model, self._order, self._moments = model, order, moments
        self._axes, self._length = COORDINATES[:dimensions], 2 * order + 1
        constant = set(uniform).union(*map(kernel_parameters, model.kernels.values()))
        varying = {*model.compartments, *model.parameters} - constant
        self._chain = ChainRule(set(map(symbol, varying)), dimensions)
        self._known: dict[sympy.Expr, Series] = {}

    def model(self) -> Model:
        """Return the expanded model."""
        source = self._model
        expanded = source.replace(
            transitions={each.label: self._rate(each.rate) for each in source.transitions},
            fluxes={name: self._flux(flux) for name, flux in source.fluxes.items()},
            requires={
                condition.xreplace({c: self._rate(c) for c in condition.atoms(conv, convT)}): text
                for condition, text in source.requires.items()
            },
            kernels={},
        )
        return expanded.replace(requires={**expanded.requires, **self._well_posed(expanded)})

    def _rate(self, rate: sympy.Expr) -> sympy.Expr:
        if not rate.has(conv, convT):
            return rate
        expanded = power_series.written_out(self._expand(as_scalar(rate)))
        try:
            check_size(expanded)
        except InputError as error:
            raise InputError(
                f"To order {self._order}, a rate is too long: {error}. Choose a lower order."
            ) from None
        return expanded

    def _flux(self, flux: sympy.Expr) -> sympy.Expr:
        if not flux.has(conv, convT):
            return flux
        along_x, vector = split_vector(flux)
        total = self._rate(along_x)
        for potential, coefficient in vector.items():
            factors, potentials = self._expand(coefficient), self._expand(potential)
            for n, factor in enumerate(factors):
                kept = power_series.written_out(potentials[: self._length - n])
                if kept != 0:
                    # Scalar products stay explicit here, beside the flux's own gradient.
                    total += as_scalar(power_series.written_out([factor])) * grad(kept)
        return total

    def _expand(self, node: sympy.Expr) -> Series:
        if node not in self._known:
            terms = self._expand_anew(node)
            if any(term.has(*NOT_FINITE) for term in terms):
                raise power_series.no_series(node)
            self._known[node] = terms
        return self._known[node]

    def _expand_anew(self, node: sympy.Expr) -> Series:
        if not node.has(conv, convT):
            return [node] + [sympy.S.Zero] * (self._length - 1)
        if node.has(integral, lag):
            raise InputError(
                f"A convolution cannot be expanded beside an integral or a lag: {node}."
            )
        if isinstance(node, conv | convT):
            total = [sympy.S.Zero] * self._length
            for n, term in enumerate(self._expand(node.args[1])):
                for more, part in enumerate(self._spread(node, term, self._length - n)):
                    total[n + more] += part
            return [multiplied_out(term) for term in total]
        if isinstance(node, laplace):
            return [self._chain.laplace(term) for term in self._expand(node.args[0])]
        if isinstance(node, graddot):
            first, second = map(self._expand, node.args)
            return power_series.product(first, second, self._chain.dot)
        return power_series.combine(node, self._expand, self._length)

    def _spread(self, node: sympy.Expr, operand: sympy.Expr, length: int) -> Series:
        """The series of one convolution, by Taylor's formula under its integral."""
        name = node.args[0].name
        terms = [sympy.S.Zero] * length
        if name in self._moments or is_radial(self._model.kernels[name]):
            # The transform of a round kernel depends on |k| only, so one axis tells all.
            for n in range(0, length, 2):
                operand = multiplied_out(self._chain.laplace(operand)) if n else operand
                terms[n] = self._moment(name, (n, 0)) * operand / math.factorial(n)
            return terms
        for powers in itertools.product(range(length), repeat=len(self._axes)):
            if (n := sum(powers)) < length and operand != 0:
                weight = self._moment(name, powers) / math.prod(map(math.factorial, powers))
                if isinstance(node, conv):
                    terms[n] += weight * self._partial(operand, powers)
                else:
                    terms[n] += (-1) ** n * self._partial(weight * operand, powers)
        return terms

    def _partial(self, expression: sympy.Expr, powers: Sequence[int]) -> sympy.Expr:
        for axis, power in zip(self._axes, powers, strict=True):
            for _ in range(power):
                expression = multiplied_out(self._chain.dot(expression, axis))
        return expression

    def _moment(self, name: str, powers: Sequence[int]) -> sympy.Expr:
        if name in self._moments:
            return self._moments[name][powers[0] // 2]
        kernel = self._model.kernels[name]
        if len(self._axes) == 1 and names_in(kernel.shape) & {"y", "zy"}:
            raise InputError(f"The kernel '{name}' uses y. Expand it with dimensions=2.")
        value = moment(kernel, powers[: len(self._axes)])
        if value.has(*NOT_FINITE) and not value.has(sympy.Integral):
            raise InputError(
                f"The kernel '{name}' has no finite moment of degree {sum(powers)}, "
                f"so its tail is too heavy for an expansion to order {self._order}."
            )
        try:
            return parse(value)
        except InputError:
            raise InputError(
                f"SymPy found no closed form for the moment of degree {sum(powers)} of the kernel "
                f"'{name}'. If it is round, give its moments: moments={{'{name}': ['m0', 'm2']}}."
            ) from None

    def _well_posed(self, expanded: Model) -> dict[sympy.Basic, str]:
        """The sign that each highest derivative needs. The compiler checks second ones itself."""
        conditions = {}
        for name, reaction in expanded.reactions.items():
            highest = symbol(name)
            for _ in range(self._order):
                highest = laplace(highest)
            shield = Shield(lambda node: isinstance(node, SpatialOperator))
            hidden = shield.hide(as_scalar(reaction))
            if self._order > 1 and highest in shield.symbols:
                slope = shield.reveal(derivative(hidden, shield.symbols[highest]))
                conditions[(-1) ** self._order * slope <= 0] = (
                    f"The expansion to order {self._order} is ill-posed here: the highest "
                    f"derivative of {name} amplifies short waves. Step the model with its "
                    "convolutions instead."
                )
        conditions.pop(sympy.true, None)
        return conditions
