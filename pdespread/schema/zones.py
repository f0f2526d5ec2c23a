"""Zones and roads: regions in which parameters are scaled, between times or on a trigger."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy

from ..errors import InputError, PdespreadWarning
from ..model import ByGroup, GroupMatrix, SpatialOperator, mix, symbol
from . import checks
from .by_group import in_groups, is_by_group, read_chosen, read_grouped
from .reader import Reader, names_in, needs
from .region import Region
from .where import read_open_region

_KEYS = ("where", "scale", "start", "end", "trigger", "name", "groups")
_LINE_KEYS = ("line", "width", "lonlat", "file", "match")


@dataclass(frozen=True, eq=False)
class Trigger:
    """Switches a zone on when `measure` reaches `above`, and off when it falls to `release`.

    In `measure`, a compartment stands for its total over `region`, and over `groups` or else all
    groups. A pick such as `I[old]` and `sum_groups` add up what they hold over their groups.
    """

    measure: sympy.Expr
    region: Region
    above: float
    release: float
    groups: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Zone:
    """Entry `index` of the table `zones` or `roads`."""

    table: str
    index: int
    name: str
    region: Region
    scale: dict[str, float | sympy.Expr | ByGroup]
    start: float
    end: float
    trigger: Trigger | None

    @property
    def key(self) -> str:
        """The zone's dotted path in the scenario."""
        return f"{self.table}.{self.index}"

    @property
    def is_uniform(self) -> bool:
        """Whether it covers the whole grid."""
        return self.region.weights.sum() == math.prod(self.region.shape)


def where_of(entry: checks.Table) -> Any:
    """Return the region of a zone or a road that has been read, as a `where`."""
    return entry.get("where", {name: entry[name] for name in _LINE_KEYS if name in entry})


def read_zone(value: Any, key: str, reader: Reader, flows: Collection[str] = ()) -> Zone:
    """Read one entry of `[[zones]]` or `[[roads]]`. A zone may scale the kernels in `flows`."""
    table, _, index = key.partition(".")
    spec = checks.table(value, key, _KEYS + _LINE_KEYS if table == "roads" else _KEYS, ["scale"])
    if line := {name: spec[name] for name in _LINE_KEYS if name in spec}:
        if "where" in spec:
            raise InputError(f"{key}: give either where or {next(iter(line))}, not both.")
        region = read_open_region(line, key, reader)
    elif "where" in spec:
        region = read_open_region(spec["where"], f"{key}.where", reader)
    elif table == "roads":
        raise InputError(f"{key}.line: this key is required, as line = [[x, y], [x, y], ...].")
    else:
        raise InputError(f'{key}.where: this key is required. It may be "everywhere".')

    start = reader.time(spec.get("start", 0), f"{key}.start")
    end = reader.time(spec["end"], f"{key}.end") if "end" in spec else math.inf
    if end < start:
        raise InputError(f"{key}.end: {end:g} is before its start, {start:g}.")
    trigger = (
        _trigger(spec["trigger"], f"{key}.trigger", region, reader) if "trigger" in spec else None
    )
    name = checks.text(spec.get("name", key), f"{key}.name")
    scale = _scale(spec["scale"], f"{key}.scale", reader, flows if table == "zones" else ())
    _warn_of_thin_cordon(region, scale, key, reader)
    if (chosen := read_chosen(spec, key, reader)) is not None:
        scale = {name: in_groups(chosen, factor, 1.0) for name, factor in scale.items()}
    for kernel in (n for n in flows if isinstance(scale.get(n), ByGroup)):
        raise InputError(
            f"{key}.scale.{kernel}: flows are the same for all groups, so a zone cannot scale "
            "them for some. Scale a parameter that stands in front of conv instead."
        )
    return Zone(table, int(index), name, region, scale, start, end, trigger)


def _warn_of_thin_cordon(region: Region, scale: checks.Table, key: str, reader: Reader) -> None:
    if region.pixels is None or region.pixels.weights.max(initial=0) > 1 - 1e-6:
        return
    moving = needs(set().union(*map(names_in, reader.model.fluxes.values())), reader.values)
    if any(factor == 0 and name in moving for name, factor in scale.items()):
        warnings.warn(
            f"{key}: it fills no pixel of the fine map, so it slows movement a little and stops "
            "none. Draw a thin cordon as a line, or widen it.",
            PdespreadWarning,
            stacklevel=2,
        )


def _plain_expression(value: Any, key: str, reader: Reader, also: Collection[str] = ()) -> Any:
    expression = reader.expression(value, key, also)
    nodes = expression.atoms(SpatialOperator) if isinstance(expression, sympy.Expr) else ()
    if not all(isinstance(node, mix) for node in nodes):
        raise InputError(f"{key}: grad, laplace, conv, integral and lag cannot be used here.")
    return expression


def _scale(value: Any, key: str, reader: Reader, flows: Collection[str]) -> dict[str, Any]:
    if not checks.table(value, key):
        raise InputError(f"{key}: name at least one parameter, as in scale = {{ beta = 0.3 }}.")
    in_equations = needs(reader.model.parameters, reader.values)
    scale = {}
    for name, factor in value.items():
        if name in reader.model.kernels and name not in flows:
            raise InputError(
                f"{key}.{name}: only a zone can scale a kernel, and only one that is given as "
                "flows. Otherwise scale a parameter that stands in front of it."
            )
        if name not in flows and reader.parameter(name, key) not in in_equations:
            raise InputError(
                f"{key}.{name}: the equations do not use '{name}', so scaling it would do nothing. "
                f"They use {', '.join(reader.model.parameters)}."
            )
        scale[name] = _factor(factor, f"{key}.{name}", reader)
        if needs(names_in(scale[name]), reader.values) & {"t", *reader.model.compartments}:
            raise InputError(
                f"{key}.{name}: a factor cannot vary with t or the state. Use start and end, "
                f"a trigger, or an expression for '{name}' itself."
            )
    return scale


def _factor(value: Any, key: str, reader: Reader) -> Any:
    if is_by_group(value, reader.model.groups):
        factors = read_grouped(value, key, reader, partial(_factor, reader=reader))
        if isinstance(factors, GroupMatrix):
            raise InputError(
                f"{key}: a factor cannot be a matrix. Give each setting's contacts a matrix of "
                "their own, and scale that."
            )
        return factors
    factor = _plain_expression(value, key, reader)
    return checks.number(factor, key, least=0) if isinstance(factor, float) else factor


def _trigger(value: Any, key: str, zone: Region, reader: Reader) -> Trigger:
    if not isinstance(value, dict):
        raise InputError(f'{key}: expected a table, such as {{ measure = "I", above = 100 }}.')
    spec = checks.table(value, key, ["measure", "above", "release", "within", "groups"], ["above"])
    text = checks.text(spec.get("measure", "prevalence"), f"{key}.measure")
    also = [*reader.model.compartments, "prevalence", "infected"]
    measure = _plain_expression(text, f"{key}.measure", reader, also)
    needed = needs(names_in(measure), reader.values)
    if isinstance(measure, float) or not needed & set(also):
        raise InputError(
            f'{key}.measure: expected "prevalence", "infected" or an expression in compartments.'
        )
    words = needed & {"prevalence", "infected"} - reader.declared - {*reader.model.compartments}
    for word in words:
        measure = _spelt_out(measure, word, _meaning(word, key, reader))

    above = reader.number(spec["above"], f"{key}.above")
    if words == {"prevalence"} == {text.strip()} and not 0 < above <= 1:
        raise InputError(
            f"{key}.above: prevalence is a share between 0 and 1, not {above:g}. "
            'For a number of people, add measure = "infected".'
        )
    release = reader.number(spec["release"], f"{key}.release") if "release" in spec else -math.inf
    if release >= above - 1e-6 * abs(above):
        raise InputError(
            f"{key}.release: it must be below {above:g}, or the zone would switch without end."
        )
    region = read_open_region(spec["within"], f"{key}.within", reader) if "within" in spec else zone
    return Trigger(measure, region, above, release, read_chosen(spec, key, reader))


def _spelt_out(measure: sympy.Expr, word: str, meaning: sympy.Expr) -> sympy.Expr:
    """Replace a word. `prevalence[old]` is a ratio of two totals, and not a sum of ratios."""
    picked = {
        node: meaning.xreplace({each: mix(node.args[0], each) for each in meaning.free_symbols})
        for node in measure.atoms(mix)
        if node.args[1] == symbol(word)
    }
    return measure.xreplace(picked).subs(symbol(word), meaning)


def _meaning(word: str, key: str, reader: Reader) -> sympy.Expr:
    """Return the number infected, or their share of all people, in terms of compartments."""
    model = reader.model
    if not model.infected:
        raise InputError(f"{key}.measure: '{word}' needs model.infected. List those compartments.")
    infected = sympy.Add(*map(symbol, model.infected))
    if word == "infected":
        return infected
    people = sum(symbol(name) for name in model.compartments if name not in model.auxiliary)
    if people == infected:
        raise InputError(
            f"{key}.measure: every compartment is infected, so prevalence is always 1. "
            'Write measure = "infected", for their total.'
        )
    return sympy.Piecewise((infected / people, people > 0), (0, True))
