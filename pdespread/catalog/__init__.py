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
    """Return the names of the models."""
    return _MODELS


def model(name: str, **options: Any) -> Model:
    """Return a model by its name. Options choose among its forms, such as `movement`."""
    known = option_names(name)
    for option in options.keys() - known:
        raise InputError(f"The model '{name}' has no option '{option}'.{suggest(option, known)}")
    return _module(name).build(**options)


def option_names(name: str) -> set[str]:
    """Return the options that a model takes. This is for pdespread's own use."""
    return set(inspect.signature(_module(name).build).parameters)


def parameters(name: str) -> dict[str, Any]:
    """Return the default value of each parameter and map of a model."""
    return dict(_module(name).PARAMETERS)


def scenarios() -> dict[str, Path]:
    """Return the file of each ready scenario, by its name."""
    files = (Path(__file__).parent / "scenarios").glob("*.toml")
    return dict(sorted((file.stem, file) for file in files))


def _module(name: str) -> ModuleType:
    if name not in _MODELS:
        raise InputError(f"The catalog has no model '{name}'.{suggest(name, _MODELS)}")
    return importlib.import_module(f".{name}", __name__)
