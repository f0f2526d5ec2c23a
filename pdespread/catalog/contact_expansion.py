"""Equation (18) of Koronovsky, "About one model of epidemic spread", derived from his (7)."""

from __future__ import annotations

from ..model import Model
from ..proofs import expand_convolutions
from . import contact_epidemic

PARAMETERS = contact_epidemic.PARAMETERS


def build() -> Model:
    """`contact_epidemic` for a uniform n, to first order in the variance gamma of the visits."""
    visits = contact_epidemic.build().replace(requires={})
    return expand_convolutions(visits, order=1, uniform=["n"]).replace(
        requires={
            "k >= 0": "The rate of infection k cannot be negative.",
            "n >= 0": "The density of residents n cannot be negative.",
            "gamma >= 0": "The variance gamma of the visits cannot be negative.",
            "u <= 1/2": "Equation (18) diffuses backwards where u > 1/2, so it is ill-posed from "
            "here on. Use the integral equation (7), the model 'contact_epidemic', or find the "
            "waves of (18) in its phase plane.",
            "grad(n)**2 + grad(gamma)**2 <= 0": "Equation (18) holds only where n and gamma are "
            "uniform. The model 'contact_epidemic' takes maps.",
        },
        name="contact_expansion",
    )
