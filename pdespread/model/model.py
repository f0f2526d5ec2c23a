"""A spatial epidemic model, as a paper prints it."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import sympy

from ..errors import InputError, suggest
from ..limits import MAX_COMPARTMENTS
from . import balance, name_checks, typeset
from .boundaries import Boundary, leaks, read_boundaries
from .flux import FluxForm, split_flux
from .groups import Groups, check_group_use
from .parser import parse, parse_condition
from .parts import Kernel, Transition, read_kernel, read_transition
from .printed import (
    Printed,
    Roles,
    Scheme,
    read_equations,
    recover,
    refuse_given_fluxes,
    with_compartments,
)
from .vocabulary import COORDINATES, RESERVED_NAMES, T, div, grad, names_in, symbol

if TYPE_CHECKING:
    import pde

    from ..equation import Equation


_FLUX_FORM = ("equations", "transitions", "fluxes")


class Model:
    """Compartments, the transitions between them and their fluxes in space.

    Each compartment u obeys ∂u/∂t = −∇·(flux of u) + rates into u − rates out of u. No flux
    crosses the edge of the domain, unless `boundaries` says so. Expressions are text or SymPy. A
    model never changes; `replace` makes a new one.

    Args:
        compartments: The names of the densities. By default, the keys of `equations`.
        equations: Each compartment's time derivative as a paper prints it, in place of
            `transitions` and `fluxes`, which are then found from it.
        infected: The compartments that carry the infection.
        transitions: The total rate for each arrow: "S -> I", "I ->" or "-> S".
        fluxes: The flux of each compartment that moves, written with `grad`.
        boundaries: For a compartment, its condition on each side, as in
            {"I": {"x-": {"value": 0}, "x+": {"flux": "h*I"}}}.
        kernels: For each name used in `conv`, a shape or a table of `shape` and `edge`.
        auxiliary: The compartments that do not count people, such as a signal.
        requires: For each condition that must hold everywhere, the message if it fails.
        name: A title for figures and results.
        groups: The labels on each axis of groups, as in {"age": ["child", "adult"]}. Every
            compartment then exists once for each group.

    Attributes:
        compartments: The names of the densities, in the order of a state's fields.
        infected: The names of the compartments that carry the infection.
        auxiliary: The names of the compartments that do not count people.
        transitions: The transitions, each with its `source`, `target`, `rate` and `label`.
        boundaries: The conditions, each with its `compartment`, `side`, `kind` and `expression`.
        name: The title, or None.
        groups: The groups, with their `axes`, `shape` and `labels()`. It is false without any.

    Raises:
        InputError: If a name, an arrow or an expression cannot be read.
    """

    def __init__(
        self,
        compartments: Iterable[Any] | None = None,
        *,
        equations: Mapping[Any, Any] | Sequence[sympy.Eq] | None = None,
        infected: Iterable[Any] = (),
        transitions: Mapping[str, Any] | None = None,
        fluxes: Mapping[Any, Any] | None = None,
        kernels: Mapping[str, Any] | None = None,
        auxiliary: Iterable[Any] = (),
        requires: Mapping[Any, str] | None = None,
        name: str | None = None,
        boundaries: Mapping[Any, Any] | tuple[Boundary, ...] | None = None,
        groups: Mapping[str, Iterable[Any]] | Groups | None = None,
    ) -> None:
        self.name, self.groups = name, Groups(groups)
        sides = None if equations is None else read_equations(equations, transitions, fluxes)
        compartments = sides if compartments is None else compartments
        if isinstance(compartments, set | frozenset):
            raise InputError("compartments must be a list, since a set has no order.")
        self.compartments = name_checks.name_list(compartments, "compartments")
        if not 1 <= len(self.compartments) <= MAX_COMPARTMENTS:
            raise InputError(f"A model needs from 1 to {MAX_COMPARTMENTS} compartments.")
        self.infected = name_checks.name_list(infected, "infected", self.compartments)
        self.auxiliary = name_checks.name_list(auxiliary, "auxiliary", self.compartments)
        self.transitions = self._read_transitions(name_checks.as_table(transitions, "transitions"))
        self._fluxes = self._read_fluxes(name_checks.as_table(fluxes, "fluxes"))
        self.boundaries = read_boundaries(boundaries, self.compartments)
        self._kernels = {
            name_checks.new_name(key, "a kernel"): read_kernel(key, given)
            for key, given in name_checks.as_table(kernels, "kernels").items()
        }
        self._requires = {
            parse_condition(condition): str(message)
            for condition, message in name_checks.as_table(requires, "requires").items()
        }
        self._counters: dict[str, str] = {}
        self._printed: Printed | None = None
        if sides is not None:
            roles = Roles(self.compartments, self.infected, self.auxiliary)
            self._take_flux_form(with_compartments(sides, roles, self._kernels))
        self._check_names()

    def _take_flux_form(self, printed: Printed) -> None:
        """Fill in the transitions and fluxes of a model that is being made. Counters stay."""
        self._printed = printed
        counting = {
            each.target: each for each in self.transitions if each.target in self._counters.values()
        }
        self.transitions, self._fluxes, _ = recover(printed)
        refuse_given_fluxes(self.boundaries, self.transitions, self._fluxes)
        for each in self.transitions:
            if counter := self._counters.get(each.label):
                counting[counter] = Transition(None, counter, each.rate)
        self.transitions += tuple(counting.values())
        for cached in ("parameters", "_leaks"):
            vars(self).pop(cached, None)

    def _read_transitions(self, given: Mapping[str, Any]) -> tuple[Transition, ...]:
        read: dict[str, Transition] = {}
        for label, rate in given.items():
            transition = read_transition(label, rate, self.compartments, self.groups)
            if read.setdefault(transition.label, transition) is not transition:
                raise InputError(f"'{transition.label}' is given twice. Add the two rates.")
        return tuple(read.values())

    def _read_fluxes(self, given: Mapping[Any, Any]) -> dict[str, sympy.Expr]:
        names = name_checks.name_list(given, "fluxes", self.compartments)
        read = {
            name: parse(flux, f"the flux of {name}")
            for name, flux in zip(names, given.values(), strict=True)
        }
        return {name: read[name] for name in self.compartments if read.get(name, 0) != 0}

    def _check_names(self) -> None:
        for name, kernel in self._kernels.items():
            if name in self.compartments:
                raise InputError(f"'{name}' names both a kernel and a compartment.")
            for used in kernel.parameters:
                if used in self.compartments or used in self._kernels:
                    raise InputError(f"The shape of the kernel '{name}' cannot depend on '{used}'.")
        for what, expression in expressions_of(self).items():
            name_checks.check_kernel_use(expression, self._kernels, what)
            check_group_use(expression, self.groups, what)

    @property
    def fluxes(self) -> Mapping[str, sympy.Expr]:
        """The flux of each compartment that moves."""
        return MappingProxyType(self._fluxes)

    @property
    def kernels(self) -> Mapping[str, Kernel]:
        """The kernels, by name."""
        return MappingProxyType(self._kernels)

    @property
    def requires(self) -> Mapping[sympy.Basic, str]:
        """The message for each condition that must hold."""
        return MappingProxyType(self._requires)

    @property
    def counters(self) -> Mapping[str, str]:
        """The compartment that counts each transition and outflow, after `with_counters`."""
        return MappingProxyType(self._counters)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names that need a value, whether a number or a map."""
        names = set().union(*map(names_in, expressions_of(self).values()))
        for kernel in self._kernels.values():
            names.update(kernel.parameters)
        return tuple(sorted(names - RESERVED_NAMES - {*self.compartments, *self._kernels}))

    @property
    def reactions(self) -> dict[str, sympy.Expr]:
        """Each compartment's gains less its losses through transitions."""
        return balance.net_reactions(self.compartments, self.transitions)

    @property
    def equations(self) -> list[sympy.Eq]:
        """The balance equation of each compartment."""
        return [
            sympy.Eq(
                sympy.Derivative(symbol(name), T),
                reaction - (div(self._fluxes[name]) if name in self._fluxes else 0),
                evaluate=False,
            )
            for name, reaction in self.reactions.items()
        ]

    @property
    def jacobian(self) -> sympy.Matrix:
        """The derivatives of the reactions by the densities, with `conv` and `mix` held fixed."""
        return balance.reaction_jacobian(self.reactions)

    @property
    def conserved(self) -> list[dict[str, sympy.Rational]]:
        """The weights of each sum of compartments whose integral stays constant.

        With groups, that integral is summed over all of them.
        """
        counters = self._counters.values()
        summed = balance.net_reactions(self.compartments, self.transitions, summed=True)
        nets = {name: net for name, net in summed.items() if name not in counters}
        return balance.conserved_totals(
            {name: net - self._leaks.get(name, 0) for name, net in nets.items()}
        )

    @cached_property
    def _leaks(self) -> dict[str, sympy.Expr]:
        level = {each.compartment for each in self.boundaries if each.kind == "derivative"}
        forms = {name: self.flux_form(name) for name in level}
        diffusing = [name for name, form in forms.items() if not (form.drift or form.other)]
        return leaks(self.boundaries, diffusing)

    def flux_form(self, compartment: str, *, varying: Iterable[str] | None = None) -> FluxForm:
        """Split a compartment's flux into its diffusion and drift.

        Args:
            compartment: The compartment's name.
            varying: The names of the maps. By default, those that stand under a `grad`.

        Returns:
            The flux as −D∇u + u·Σc∇ψ + Σg∇φ, with the attributes `diffusion`, `drift`, `other`
            and `velocity`. They are zero or empty for a compartment that does not move.
        """
        if compartment not in self.compartments:
            raise InputError(
                f"'{compartment}' is not a compartment.{suggest(compartment, self.compartments)}"
            )
        flux = self._fluxes.get(compartment, sympy.S.Zero)
        if varying is None:
            varying = set().union(*map(names_in, flux.atoms(grad))) - {"t"}
        states = set(map(symbol, self.compartments))
        maps = {*COORDINATES, *map(symbol, varying)} - states
        return split_flux(flux, symbol(compartment), states, maps)

    def replace(self, **changes: Any) -> Model:
        """Return a copy of the model with some parts changed.

        Args:
            **changes: Arguments of the constructor. Each replaces its part whole, so `fluxes={}`
                removes all movement. `equations` replaces the transitions and the fluxes, and
                either of those ends a model's printed form. Unless `requires` is among them, a
                condition on parameters is dropped if the new rates and fluxes use none of them.

        Returns:
            The new model.
        """
        arguments = {
            "compartments": self.compartments,
            "infected": self.infected,
            "transitions": {each.label: each.rate for each in self.transitions},
            "fluxes": self._fluxes,
            "kernels": self._kernels,
            "auxiliary": self.auxiliary,
            "requires": self._requires,
            "name": self.name,
            "boundaries": self.boundaries,
            "groups": self.groups,
        }
        for key in changes.keys() - {*arguments, "equations"}:
            raise InputError(f"A model has no '{key}'.{suggest(key, [*arguments, 'equations'])}")
        printed = self._printed
        if changes.get("equations") is not None:
            arguments |= {"compartments": None, "transitions": None, "fluxes": None}
        elif printed and not self._counters and changes.keys().isdisjoint(_FLUX_FORM):
            arguments |= {"equations": dict(printed.sides), "transitions": None, "fluxes": None}
        model = Model(**{**arguments, **changes})
        if printed and model._printed and "equations" not in changes:
            model._take_flux_form(model._printed.knowing(printed))
        if "requires" in changes:
            return model
        gone = _in_equations(self) - _in_equations(model)
        kept = {c: text for c, text in self._requires.items() if not set() < names_in(c) <= gone}
        return model if len(kept) == len(self._requires) else model.replace(requires=kept)

    def with_counters(self) -> Model:
        """Add a compartment for each transition, which accumulates its rate over time.

        Returns:
            A new model, whose `counters` names the compartment of each transition, such as
            "S_to_I" for "S -> I". What leaves under each boundary condition is counted too, as
            "I -> edge x-". A model that has counters is returned as it is.
        """
        return self if self._counters else self._counting(())

    def _counting(self, parts: Sequence[Transition]) -> Model:
        """Count each transition and outflow, and then some `parts` of transitions."""
        counters: dict[str, str] = {}
        wanted = {each.label: each.counter for each in self.transitions}
        wanted |= {each.label: each.counter for each in self.boundaries if not each.is_closed}
        wanted |= {each.label: each.counter for each in parts}
        for label, counter in wanted.items():
            while counter in {*self.compartments, *self.parameters, *counters.values()}:
                counter += "_"
            counters[label] = counter
        counted = self.replace()
        counted.compartments += tuple(counters.values())
        counted.transitions += tuple(
            Transition(None, counters[each.label], each.rate)
            for each in (*self.transitions, *parts)
        )
        counted._counters = counters
        return counted

    def compile(
        self,
        grid: pde.CartesianGrid,
        *,
        parameters: Mapping[str, Any] | None = None,
        maps: Mapping[str, Any] | None = None,
        mask: Any = None,
        scales: Mapping[str, Any] | None = None,
        kernels: Mapping[str, Any] | None = None,
        scheme: str = "fitted",
    ) -> Equation:
        """Put the model on a grid, and give its names their values.

        A value is a number, an array over the grid, or an expression in x, y, t and other names.
        With groups, it may also be a table such as {"age": [0.2, 0.1]}, or a matrix for `mix`.

        Args:
            grid: A `pde.CartesianGrid` in 1D or 2D. Its axes may be periodic.
            parameters: The value of each name that the model uses.
            maps: More values. By custom, these are the ones that vary in space.
            mask: Where the domain is, as an array or a condition. Other cells take no part.
            scales: For a name, a factor on its value wherever it is used.
            kernels: For a kernel, a visiting matrix or a function of t that returns one.
            scheme: "fitted" for Scharfetter–Gummel fluxes, or "central" for arithmetic means.

        Returns:
            The equation, whose `state` makes a state and whose `solve` runs it.

        Raises:
            InputError: If a value is missing or out of range, or a flux cannot be discretised.
        """
        from ..equation import Equation

        return Equation(
            self,
            grid,
            parameters=parameters,
            maps=maps,
            mask=mask,
            scales=scales,
            kernels=kernels,
            scheme=scheme,
        )

    def latex(self) -> str:
        """Return the equations as a LaTeX `aligned` environment."""
        return typeset.latex(self.reactions, self._fluxes, self._kernels, self.boundaries)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __str__(self) -> str:
        equations = dict(zip(self.compartments, self.equations, strict=True))
        return typeset.plain_text(equations, self._kernels, self.boundaries)

    def __repr__(self) -> str:
        return f"<Model {self.name + ': ' if self.name else ''}{', '.join(self.compartments)}>"

    def _content(self) -> tuple[Any, ...]:
        tables = (self._fluxes, self._kernels, self._requires, self._counters)
        names = (self.compartments, self.infected, self.auxiliary, self.boundaries, self.groups)
        return (
            self._printed,
            *names,
            self.transitions,
            *(frozenset(each.items()) for each in tables),
        )

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Model) and self._content() == other._content())

    def __hash__(self) -> int:
        return hash((self.compartments, self.parameters))


def with_values(
    model: Model,
    dimensions: int | None,
    values: Iterable[Mapping[str, Any]],
    scheme: Scheme = None,
) -> Model:
    """Return a model whose printed equations are read for a grid and for tables of values.

    With `scheme`, they are read for the compiler. A model that was given in flux form is returned
    as it is.
    """
    if model._printed is None:
        return model
    printed = model._printed.given(dimensions, values, scheme)
    if printed == model._printed:
        return model
    read = copy.copy(model)
    read._take_flux_form(printed)
    return read


def refuse_groups(model: Model, what: str) -> None:
    """Refuse `what`, which knows one density for each compartment, if the model has groups."""
    if model.groups:
        axes = " and ".join(f"'{axis}'" for axis in model.groups.axes)
        raise InputError(f"{what} cannot take a model with groups, and this one has {axes}.")


def leaks_of(model: Model) -> Mapping[str, sympy.Expr]:
    """Return what each compartment may lose through the edge, with a symbol for each side."""
    return model._leaks


def solved_as_written(model: Model) -> dict[str, sympy.Expr] | None:
    """Return the terms of printed equations that are no divergence, or None for the flux form."""
    return None if model._printed is None else recover(model._printed).as_written


def _in_equations(model: Model) -> set[str]:
    """Return the names in the rates and fluxes, other than compartments."""
    expressions = [*(each.rate for each in model.transitions), *model.fluxes.values()]
    expressions += [each.expression for each in model.boundaries]
    return set().union(*map(names_in, expressions)) - {*model.compartments, *RESERVED_NAMES}


def expressions_of(model: Model) -> dict[str, sympy.Basic]:
    """Return each rate, flux and condition, under the words that name it in a message."""
    return {
        **{f"the rate of '{each.label}'": each.rate for each in model.transitions},
        **{f"the flux of {name}": flux for name, flux in model.fluxes.items()},
        **{str(each): each.expression for each in model.boundaries},
        **{f"the condition {condition}": condition for condition in model.requires},
    }
