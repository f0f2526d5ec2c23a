"""SEIRD with social fatigue and hospital load. Virbal and Turchuk, BSUIR.

The source gives no parameter values, so these are ours: days, and densities near 1. Its title
promises vaccination and its equations have none, so S -> V at the rate nu is ours too.
"""

from __future__ import annotations

from ..model import Model
from .movement import diffusive_flux

PARAMETERS = {
    "beta0": 0.35,
    "k_beta": 0.5,
    "F_thr": 0.2,
    "tau_E": 4.0,
    "tau_I": 7.0,
    "mu0": 0.002,
    "k_mu": 1.0,
    "I_max": 0.1,
    "alpha": 0.1,
    "delta": 0.02,
    "nu": 0.0,
    "d_S": 0.2,
    "d_E": 0.2,
    "d_I": 0.1,
    "d_R": 0.2,
    "d_V": 0.2,
    "d_F": 0.1,
}


def build(*, movement: str = "diffusion") -> Model:
    """Fatigue F raises transmission, and the load I/I_max on hospitals raises mortality."""
    return Model(
        ["S", "E", "I", "R", "D", "V", "F"],
        infected=["E", "I"],
        auxiliary=["F"],
        transitions={
            "S -> E": "beta0*(1 + k_beta*tanh(F/F_thr))*S*I/(S + E + I + R + V)",
            "E -> I": "E/tau_E",
            "I -> R": "I/tau_I",
            "I -> D": "mu0*(1 + k_mu*I/I_max)*I",
            "S -> V": "nu*S",
            "-> F": "alpha*I",
            "F ->": "delta*F",
        },
        fluxes={name: diffusive_flux(name, f"d_{name}", movement) for name in "SEIRVF"},
        requires={
            "F_thr > 0": "The threshold of fatigue F_thr must be above 0.",
            "I_max > 0": "The capacity of the hospitals I_max must be above 0.",
            "alpha >= 0": "The rate alpha at which fatigue builds up cannot be negative.",
            "k_beta >= -1": "Below k_beta = -1, fatigue would make transmission negative.",
            "k_mu >= 0": "With a negative k_mu, a high load would make mortality negative.",
        },
        name="seird_fatigue",
    )
