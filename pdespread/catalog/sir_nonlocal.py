"""SIR with infection at a distance: the mean field of N0 moving individuals.

From an unsigned note on the probability-density method. S, I and R are probability densities, so
N0 times each is people, and R is "severely ill". The note fixes N0 and L0. The other values are
ours, for a density S = 0.01 in 1D.
"""

from __future__ import annotations

from ..errors import InputError, suggest
from ..model import Model
from .movement import diffusive_flux

PARAMETERS = {"N0": 1000.0, "L0": 1.0, "Gamma0": 0.05, "Theta": 0.4, "D0": 0.5, "a": 200.0}

_DIFFUSIVITIES = {
    "when_ill": "D0*exp(-1/(a*R)**2)",
    "until_ill": "D0*(1 - exp(-1/(a*R)**2))",
    "constant": "D0",
}


def build(*, mobility: str = "when_ill", movement: str = "diffusion") -> Model:
    """As printed, people move only "when_ill". They can also move "until_ill", or be "constant"."""
    if not isinstance(mobility, str) or mobility not in _DIFFUSIVITIES:
        raise InputError(f"'{mobility}' is not a mobility.{suggest(mobility, _DIFFUSIVITIES)}")
    return Model(
        ["S", "I", "R"],
        infected=["I"],
        transitions={"S -> I": "N0*S*conv(Gamma, I)", "I -> R": "Theta*I"},
        fluxes={name: diffusive_flux(name, _DIFFUSIVITIES[mobility], movement) for name in "SIR"},
        kernels={"Gamma": "Gamma0*exp(-r/L0)"},
        requires={"D0 >= 0": "The diffusivity D0 cannot be negative."},
        name="sir_nonlocal",
    )
