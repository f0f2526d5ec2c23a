"""The published models that come built in, and their ready scenarios."""

from __future__ import annotations

import importlib
import inspect
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggest

if TYPE_CHECKING:
    from ..model import Model

__all__ = ["model", "models", "parameters", "scenarios"]

_MODELS = (
    "sis_two_factor",
    "sis_mortality",
    "sir_nonlocal",
    "seird_fatigue",
    "contact_epidemic",
    "contact_expansion",
    "fisher_kpp",
)


def models() -> tuple[str, ...]:
    """Return the names of the models, as `model` and `parameters` take them."""
    return _MODELS


def model(name: str, **options: Any) -> Model:
    """Build a published model.

    Args:
        name: One of the names that `models()` returns.
        **options: The choice among the model's forms. The SIS, SIR and SEIRD models take
            `movement`, "diffusion" or "residents". `sir_nonlocal` also takes `mobility`:
            "when_ill", "until_ill" or "constant". `contact_epidemic` takes `form` ("printed" or
            "bounded"), `kernel` ("gaussian", "exponential" or "top_hat") and `dimensions` (1 or
            2). In each case the first is the default.

    Returns:
        The model. `parameters(name)` gives values for it.

    Raises:
        InputError: If the catalog has no such model, or the model no such option.
    """
    known = option_names(name)
    for option in options.keys() - known:
        raise InputError(f"The model '{name}' has no option '{option}'.{suggest(option, known)}")
    return _module(name).build(**options)


def option_names(name: str) -> set[str]:
    """Return the options that a model takes. This is for pdespread's own use."""
    return set(inspect.signature(_module(name).build).parameters)


def parameters(name: str) -> dict[str, Any]:
    """Give the default values of a model.

    Args:
        name: One of the names that `models()` returns.

    Returns:
        A new dictionary with a number or an expression for each parameter and map, as
        `Model.compile` takes it.
    """
    return dict(_module(name).PARAMETERS)


def scenarios() -> dict[str, Path]:
    """Return the file of each ready scenario, by the name that `pdespread.load` takes."""
    files = (Path(__file__).parent / "scenarios").glob("*.toml")
    return dict(sorted((file.stem, file) for file in files))


def _module(name: str) -> ModuleType:
    if name not in _MODELS:
        raise InputError(f"The catalog has no model '{name}'.{suggest(name, _MODELS)}")
    return importlib.import_module(f".{name}", __name__)
