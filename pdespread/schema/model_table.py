"""The `[model]` table: a catalog model with its options, or one written out."""

from __future__ import annotations

import functools
import json

from .. import catalog
from ..errors import InputError, naming
from ..model import Groups, Model, with_values
from . import checks
from .by_group import FORM_KEYS
from .checks import Table
from .document import is_file_name
from .domain import count_axes

_WRITTEN_KEYS = (
    "compartments",
    "infected",
    "auxiliary",
    "equations",
    "transitions",
    "fluxes",
    "kernels",
    "requires",
)


def read_model(document: Table) -> tuple[Model, Table, Table]:
    """Return the model, the default values of its parameters, and its kernels given as tables."""
    spec = dict(checks.table(document.get("model", {}), "model"))
    kernels = checks.table(spec.get("kernels", {}), "model.kernels")
    files = {
        name: {"file": kernel} if isinstance(kernel, str) else kernel
        for name, kernel in kernels.items()
        if is_file_name(kernel) or (isinstance(kernel, dict) and kernel.keys() & {"file", "flows"})
    }
    for name in kernels.keys() - files.keys():
        if isinstance(kernels[name], dict):
            checks.table(
                kernels[name],
                f"model.kernels.{name}",
                ["shape", "edge", "file", "flows"],
                ["shape"],
            )
    if files:  # The matrix takes the place of this shape when the model is compiled.
        spec["kernels"] = {**kernels, **dict.fromkeys(files, "1")}
    axes = count_axes(document.get("grid"))
    model, defaults = _build(json.dumps(spec, default=str), axes, _read_groups(document))
    if boundaries := checks.table(document.get("boundaries", {}), "boundaries"):
        model = _with_boundaries(model, model.name, json.dumps(boundaries, default=str))
    tables = (checks.table(document.get(key, {}), key) for key in ("parameters", "maps"))
    names = {name for table in tables for name in table} | _given_by_grid(document.get("grid"))
    with naming("model"):
        model = with_values(model, axes, [dict.fromkeys(names)])
    return model, dict(defaults), files


def _read_groups(document: Table) -> Groups:
    axes = checks.table(document.get("groups", {}), "groups")
    for axis, labels in axes.items():
        if axis in FORM_KEYS:
            raise InputError(f"groups.{axis}: values use '{axis}' as a key. Rename this axis.")
        if isinstance(labels, list) and any(isinstance(each, list | dict) for each in labels):
            raise InputError(f'groups.{axis}: expected labels, as in ["child", "adult"].')
    with naming("groups"):
        return Groups(axes)


def _given_by_grid(grid: object) -> set[str]:
    """A real place, which has no bounds, brings its population."""
    return {"population"} if isinstance(grid, dict) and "bounds" not in grid else set()


@functools.lru_cache(maxsize=32)
def _with_boundaries(model: Model, name: str | None, boundaries_as_json: str) -> Model:
    return model.replace(boundaries=json.loads(boundaries_as_json), name=name)


@functools.lru_cache(maxsize=32)
def _build(spec_as_json: str, axes: int, groups: Groups) -> tuple[Model, Table]:
    """Variants of a scenario share one model, and with it all that SymPy has derived."""
    spec = json.loads(spec_as_json)
    if "groups" in spec:
        raise InputError("model.groups: groups have a table of their own, [groups].")
    if "name" not in spec:
        return _written_out(spec, groups), {}
    model, defaults = _from_catalog(spec, axes)
    return model.replace(groups=groups) if groups else model, defaults


def _from_catalog(spec: Table, axes: int) -> tuple[Model, Table]:
    if written := [key for key in _WRITTEN_KEYS if key in spec and key != "kernels"]:
        raise InputError(
            f"model.{written[0]}: model.name picks a catalog model, which has its own. "
            "Give either the name or the model's equations."
        )
    name = checks.choice(spec.pop("name"), "model.name", catalog.models(), "catalog model")
    kernels = spec.pop("kernels", {})
    takes_dimensions = "dimensions" in catalog.option_names(name)
    if takes_dimensions and spec.setdefault("dimensions", axes) != axes:
        raise InputError(f"model.dimensions: the grid is {axes}D. Leave this key out.")
    with naming("model"):
        model = catalog.model(name, **spec)
        for kernel in kernels:
            checks.choice(kernel, f"model.kernels.{kernel}", model.kernels, "kernel")
        if kernels:
            model = model.replace(kernels={**model.kernels, **kernels})
    return model, catalog.parameters(name)


def _written_out(spec: Table, groups: Groups) -> Model:
    checks.table(spec, "model", ["name", *_WRITTEN_KEYS])
    if "compartments" not in spec and "equations" not in spec:
        raise InputError(
            'model: give a catalog model as name = "...", or your own under [model.equations], '
            "or with compartments = [...]."
        )
    for key in ("compartments", "infected", "auxiliary"):
        names = spec.get(key, [])
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise InputError(
                f'model.{key}: expected a list of names like ["S", "I"], not {checks.shown(names)}.'
            )
    for key in ("equations", "transitions", "fluxes", "requires"):
        for name, entry in checks.table(spec.get(key, {}), f"model.{key}").items():
            if key == "requires" or not checks.is_number(entry):
                checks.text(entry, f"model.{key}.{name}")
    with naming("model"):
        return Model(**spec, groups=groups)
