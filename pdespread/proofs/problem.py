"""A model with what is known of its parameters and domain, ready for questions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from ..errors import InputError
from ..model import Model, refuse_groups
from .check import Check
from .conserved_checks import check_conserved, read_total
from .effort import bounded
from .equilibria import Equilibrium, find_equilibria
from .fields import Fields
from .integrals import integrate
from .setting import Setting
from .steady_checks import check_steady


class Problem:
    """Proves and derives things about a model, for every value of what is left unspecified.

    Expressions are text or SymPy, and a state is a dict of them by compartment.

    Args:
        model: The model that the questions are about.
        values: Numbers or expressions for some names. An array stands for an arbitrary map.
        bounds: A pair of numbers or expressions for each axis. By default the domain is
            arbitrary, and convolutions cover all space.
        dimensions: 1 or 2, where `bounds` does not say.
        periodic: Whether the domain wraps round, for all axes or for each.
        maps: The names that are arbitrary functions of place. By default, those under a `grad`.
        positive: The names that are above 0, as the parameters of kernels always are. Any other
            parameter may be any real number, 0 included.
    """

    def __init__(
        self,
        model: Model,
        *,
        values: Mapping[Any, Any] | None = None,
        bounds: Any = None,
        dimensions: int | None = None,
        periodic: bool | Iterable[bool] = False,
        maps: str | Iterable[str] | None = None,
        positive: str | Iterable[str] = (),
    ) -> None:
        self._setting = Setting(
            model,
            values=values,
            bounds=bounds,
            dimensions=dimensions,
            periodic=periodic,
            maps=maps,
            positive=positive,
        )

    def rates(self, state: Mapping[Any, Any]) -> dict[str, sympy.Expr]:
        """Return the right side of each equation at a state, written out in x and y.

        Args:
            state: The density of each compartment. One that is left out is 0.

        Returns:
            For each compartment, its gains less its losses, less the divergence of its flux.
        """
        refuse_groups(self._setting.model, "Writing out the rates")
        fields = Fields(self._setting, self._setting.read_state(state))
        return bounded(lambda: {n: fields.rate(n) for n in fields.state}, "write out the rates")

    def integrate(self, expression: Any) -> sympy.Expr:
        """Integrate over the bounds.

        Args:
            expression: The integrand, in the coordinates, parameters and maps.

        Returns:
            The exact value, which holds an `Integral` where SymPy finds no closed form.

        Raises:
            InputError: If the problem has no bounds.
        """
        setting = self._with_bounds("An integral")
        integrand = setting.read(expression, "the integrand")
        return bounded(lambda: integrate(integrand, setting.box, setting.positive), "integrate it")

    def check_steady(self, state: Mapping[Any, Any]) -> Check:
        """Check that a state solves the equations and sends nothing through the walls.

        Args:
            state: The density of each compartment. One that is left out is 0, and a new name in
                a density is an arbitrary constant.

        Returns:
            The check, whose residuals are the rates of change and the fluxes at the walls.
        """
        refuse_groups(self._setting.model, "The proof of a steady state")
        return check_steady(self._setting, self._setting.read_state(state))

    def check_conserved(self, total: Any, *, each_group: bool = False) -> Check:
        """Check that the integral of a sum such as "S + I" never changes.

        Args:
            total: A sum of compartments with constant weights, or a dict of those weights.
            each_group: Whether each group must keep its own total. By default, the claim is about
                the sum over any groups.

        Returns:
            The check, which covers all densities that are 0 or positive.
        """
        return check_conserved(self._setting, read_total(self._setting, total), each_group)

    def equilibria(self, *, totals: Mapping[Any, Any] | None = None) -> list[Equilibrium]:
        """Return the steady states without flux that SymPy finds and proves, disease-free first.

        Args:
            totals: The integrals of some sums over the bounds, such as `{"S + I": 2.4}`. They fix
                the constants of the states.

        Returns:
            The equilibria for parameters in general position. There may be others.

        Raises:
            ComputationError: If SymPy runs out of time.
        """
        refuse_groups(self._setting.model, "The derivation of equilibria")
        if totals is not None and not isinstance(totals, Mapping):
            raise InputError('totals must give the integral of each sum, such as {"S + I": 2.4}.')
        setting = self._with_bounds("A total") if totals else self._setting
        read = [
            (read_total(setting, total), setting.read(value, f"the total of {total}"))
            for total, value in (totals or {}).items()
        ]
        return bounded(lambda: find_equilibria(setting, read), "find the equilibria")

    def _with_bounds(self, what: str) -> Setting:
        if not self._setting.limits:
            raise InputError(f"{what} needs a domain. Give bounds, such as [[0, 2]] or [[0, 'L']].")
        return self._setting


def setting_of(problem: Problem) -> Setting:
    """Return what a problem knows. This is for pdespread's own packages, and not public."""
    return problem._setting
