"""The flux that the off-diagonal entries of a diffusion tensor add to a face.

Each cell lends half its tensor to two opposite corners: those that make the product of its slopes
along x and y couple it to the diagonal neighbours with a positive weight. With a constant tensor,
that is the seven-point stencil of linear elements on right triangles. For a symmetric tensor the
scheme is the gradient of a sum of squares, so it is stable whenever the tensor is semi-definite.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy

from ..errors import InputError
from ..model import COORDINATES, Abs, FluxForm, Min, split_factors
from .derived import FieldCollector
from .faces import OPEN, SPACING, FaceFlux, FaceRules, high, low
from .primitives import positive, upwind

# Keeps a quotient finite where a diffusivity is zero, and with it the entries beside it.
_TINY = sympy.Float(1e-140)
_ROUNDING = sympy.Float(1e-12)


@dataclass(frozen=True)
class _Side:
    """What a cell sees towards its previous or next neighbour along the face."""

    is_open: sympy.Expr
    # The rise of u along the axis, and the share of it that falls in the cell's own half, doubled.
    step: sympy.Expr
    share: sympy.Expr


class CrossTerm:
    """The term −Dₙₘ·∂ₘu in the flux along the axis n, where m is the other axis.

    Where the face towards m is closed, no total flux Qₘ = −Dₘₙ∂ₙu − Dₘₘ∂ₘu + Rₘ crosses it. That
    gives ∂ₘu there, with Rₘ the drift and the other terms. A mirror image would be of first order.

    Attributes:
        form: The rest of the flux along n, with what Rₘ adds to it beside a wall.
    """

    def __init__(
        self, whole: FluxForm, axis: int, collector: FieldCollector, maps: list[sympy.Symbol]
    ) -> None:
        if any(each.name.startswith("_fine_") for each in maps):
            raise InputError(
                f"The diffusion tensor of {whole.density} has off-diagonal entries, which cannot "
                "take their conductance from a finer map. Set subgrid = false under [grid]."
            )
        maps = [*maps, *(field.symbol for field in collector.fields if field.is_map)]
        u, tensor, other = whole.density, whole.diffusion, 1 - axis
        self._axis, self._entry = axis, tensor[axis, other]
        self._lean = tensor[0, 1] + tensor[1, 0]
        self._to_wall = tensor[other, axis] / (tensor[other, other] + _TINY)
        self._mapped, beside = (split_factors(tensor[k, k], maps)[1] for k in (axis, other))
        self._sides = []
        for sign, operator in ((-1, "previous"), (1, "next")):
            is_open, density, there = (
                collector.neighbour(operator, other, each) for each in (sympy.S.One, u, beside)
            )
            share = is_open if beside == 1 else 2 * there / (there + beside)
            self._sides.append(_Side(is_open, sign * (density - u), share))
        walls = 1 - (self._sides[0].is_open + self._sides[1].is_open) / 2
        turned = -walls * self._entry / (tensor[other, other] + _TINY)
        drift, rest = (
            turned * sympy.Add(*(c * collector.slope(p, other) for c, p in terms))
            for terms in (whole.axes[other].drift, whole.axes[other].other)
        )
        self.form = _with_terms(whole.axes[axis], drift, rest, COORDINATES[axis])

    def flux(
        self,
        rules: FaceRules,
        slots: list[sympy.Symbol],
        maps: list[sympy.Symbol],
    ) -> tuple[FaceFlux, sympy.Expr]:
        """Return the flux with this term, and the weight that it leaves between the two cells.

        Fitting lowers the diffusivity, but not below what this term takes from it, so that a drift
        costs no positivity.
        """
        flux = rules.flux(self.form)
        plain = rules.flux(replace(self.form, drift=(), other=(), pressure=None)).diffusion
        middle = {s: sympy.Mul(sympy.S.Half, low(s) + high(s), evaluate=False) for s in slots}
        cells = [{name: side(name) for name in (*slots, *maps)} for side in (low, high)]
        mapped = [self._mapped.xreplace(cell | middle) for cell in cells]
        aspect = SPACING[self._axis] / SPACING[1 - self._axis]
        cross = walls = taken = sympy.S.Zero
        for k, cell in enumerate(cells):
            own = 2 * mapped[1 - k] / sympy.Add(*mapped) if self._mapped != 1 else sympy.S.One
            # Mirror images make the other fluxes vanish on a wall, but not this one.
            weight = OPEN * own / (2 * SPACING[self._axis] ** 2)
            for j, side in enumerate(self._sides):
                entry = weight * self._in_corner(j == k, cell | middle)
                share = aspect * side.share.xreplace(cell)
                cross -= entry * share * side.step.xreplace(cell)
                taken += entry * share * (1 if j == k else -1)
                closed = 1 - side.is_open.xreplace(cell)
                walls += entry * own * closed * self._to_wall.xreplace(cell | middle)
        diffusion, taken = flux.diffusion, taken + walls
        if diffusion not in (plain, 0):
            diffusion += positive(Min(taken, 2 * plain - taken) - diffusion)
        return replace(flux, diffusion=diffusion - walls, rest=flux.rest + cross), diffusion - taken

    def _in_corner(self, rises: bool, cell: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
        """Return the entry if a corner is one of the two that its sign chooses, or else 0."""
        choice = upwind(self._lean, int(rises), int(not rises))
        if self._lean.is_number:
            choice = (1 + sympy.sign(self._lean) * (1 if rises else -1)) / 2
        return (self._entry * choice).xreplace(cell)


def _with_terms(form: FluxForm, drift: sympy.Expr, other: sympy.Expr, x: sympy.Symbol) -> FluxForm:
    return replace(
        form,
        drift=form.drift + (((drift, x),) if drift != 0 else ()),
        other=form.other + (((other, x),) if other != 0 else ()),
        pressure=form.pressure
        and (form.pressure[0], _with_terms(form.pressure[1], drift, other, x)),
    )


def semi_definite(form: FluxForm, states: list[sympy.Symbol]) -> tuple[sympy.Basic, str]:
    """Return the condition (Dxy + Dyx)² ≤ 4·Dxx·Dyy on a tensor, and the message if it fails.

    If the tensor follows the state, the check for ill-posedness judges the signs of Dxx and Dyy,
    since it allows for the solver's error.
    """
    tensor = form.diffusion
    entries = [tensor[0, 0], tensor[1, 1], tensor[0, 1] + tensor[1, 0]]
    xx, yy, xy = (each.xreplace({u: positive(u) for u in states}) for each in entries)
    size = sympy.Add(*(Abs(term) for each in (xx, yy) for term in sympy.Add.make_args(each)))
    condition = sympy.Le(xy**2, 4 * xx * yy + _ROUNDING * size**2 + _TINY**2)
    if not tensor.has(*states):
        condition &= sympy.Ge(xx + yy, -_ROUNDING * size)
    elif xy == 0:
        condition = sympy.true
    return condition, (
        f"The diffusion tensor of {form.density} is not positive semi-definite, so diffusion runs "
        "backwards in some direction and the equation is ill-posed. Its entries need Dxx >= 0, "
        "Dyy >= 0 and ((Dxy + Dyx)/2)**2 <= Dxx*Dyy."
    )
