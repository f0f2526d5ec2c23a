"""Infection on visits: equation (7) of Koronovsky, "About one model of epidemic spread".

Residents of x, with the density n, visit z with the probability f(x, z, t), and the share u of
them is infected. Replace the kernel f by any other shape, or by a commuting matrix.
"""

from __future__ import annotations

from ..errors import InputError, suggest
from ..model import Kernel, Model

PARAMETERS = {"k": 1.0, "n": 1.0, "gamma": 0.25}

_PRESENT, _INFECTED = "convT(f, n)", "convT(f, n*u)"
_RATES = {
    # New infections are shared among all residents, the infected too, so u can pass 1.
    "printed": f"k*conv(f, {_INFECTED}*({_PRESENT} - {_INFECTED})/{_PRESENT})",
    "bounded": f"k*(1 - u)*conv(f, {_INFECTED})",
}
# In 1D and in 2D, each has the mass 1 and the variance gamma along an axis.
_SHAPES = {
    "gaussian": ("exp(-r**2/(2*gamma))/sqrt(2*pi*gamma)", "exp(-r**2/(2*gamma))/(2*pi*gamma)"),
    "exponential": ("exp(-r*sqrt(2/gamma))/sqrt(2*gamma)", "3*exp(-r*sqrt(3/gamma))/(2*pi*gamma)"),
    "top_hat": ("(r < sqrt(3*gamma))/sqrt(12*gamma)", "(r < 2*sqrt(gamma))/(4*pi*gamma)"),
}


def build(*, form: str = "printed", kernel: str = "gaussian", dimensions: int = 1) -> Model:
    """The "bounded" form infects only the healthy. `dimensions` gives the kernel its mass of 1."""
    for what, value, known in (("form", form, _RATES), ("kernel", kernel, _SHAPES)):
        if not isinstance(value, str) or value not in known:
            raise InputError(f"'{value}' is not a {what}.{suggest(value, known)}")
    if dimensions not in (1, 2):
        raise InputError(f"dimensions must be 1 or 2, not {dimensions!r}.")
    return Model(
        ["u"],
        infected=["u"],
        transitions={"-> u": _RATES[form]},
        kernels={"f": Kernel(_SHAPES[kernel][int(dimensions) - 1], "reflect")},
        requires={
            "k >= 0": "The rate of infection k cannot be negative.",
            "n >= 0": "The density of residents n cannot be negative.",
            "abs(conv(f, 1) - 1) < 0.01": "Each resident's visiting probabilities f must sum to 1. "
            "Set the model's option `dimensions` to that of the grid, or scale your kernel or "
            "each row of your matrix.",
        },
        name="contact_epidemic",
    )
