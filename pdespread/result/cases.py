"""Which of a run's counts are new infections, and in which groups."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import (
    Across,
    Model,
    Transition,
    crossing_groups,
    crossing_of,
    definitions_in,
    feeding,
    infection_arrows,
    matrix_across,
    moves_between_groups,
    with_values,
)
from ..plotting import position
from .frames import Frames, Header
from .groups import whole_of


def transition_row(header: Header, transition: str) -> int:
    """Return the field that counts a transition."""
    _check_counted(header)
    label = " -> ".join(end.strip() for end in transition.replace("→", "->").split("->"))
    index = position(label.strip(), header.transitions, "transition")
    return len(header.scene.compartments) + index


def new_infections(
    frames: Frames, region: int | slice | None, among: Sequence[str] | None = None
) -> np.ndarray:
    """Return the infections since the start, by time, and by region for a slice of regions.

    A counter holds the group that people leave, and a case belongs to the group that it enters.
    """
    header, totals = frames.header, frames.totals(region)
    counts = []
    for arrow in _counted_infections(whole_of(frames).header, among):
        source = totals
        if frames.chosen is not None and arrow.move is not None:
            source = frames.totals(region, feeding(arrow, header.scene.groups, frames.chosen))
        counts.append(source[..., transition_row(header, arrow.label)])
    total = np.sum(counts, axis=0)
    return total - total[0]


def check_closed(frames: Frames) -> None:
    """Refuse an attack rate in groups that people enter from others, or leave for them."""
    if frames.chosen is None:
        return
    header = whole_of(frames).header
    for label, matrix, is_counted in _moves(header):
        if not (sources := crossing_groups(frames.chosen, matrix)).any():
            continue
        if is_counted and not frames.totals(None, sources)[:, transition_row(header, label)].any():
            continue
        raise InputError(
            f"These groups have no attack rate, since '{label}' moves people between them and "
            "other groups, so those at risk are not those who were there at the start. Use the "
            "cumulative count, or add up the groups along that axis."
        )


def check_at_risk(frames: Frames) -> None:
    """Refuse an infected share of groups, such as strains, that people change on infection."""
    if frames.chosen is None:
        return
    header = whole_of(frames).header
    infected = header.scene.infected
    for arrow, matrix in moves_between_groups(_read(header)[0]):
        infects = arrow.target in infected and arrow.source not in infected
        if infects and arrow.move and crossing_groups(frames.chosen, matrix).any():
            raise InputError(
                f"These groups have no infected share, since '{arrow.label}' changes people's "
                "group as it infects them. Mark an arrival by a density."
            )


def _moves(header: Header) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Yield what may take people between groups: its label, its matrix, and if it is counted."""
    model, _, tables = _read(header)
    groups = model.groups
    for arrow, matrix in moves_between_groups(model):
        yield arrow.label, matrix, bool(arrow.move) and arrow.label in header.transitions
    later = [each["outbreak"] for each in tables.get("changes", ()) if "outbreak" in each]
    for text in {str(each.get("move")) for each in (*tables.get("outbreaks", ()), *later)}:
        if found := re.fullmatch(r"\s*\w+\s*(?:\[(.+)\])?\s*(?:->|→)\s*\w+\s*\[(.+)\]\s*", text):
            leaving = groups.select(found[1] or {}).ravel()
            yield text, matrix_across(groups, Across("move", found[2])) * leaving, False


def _check_counted(header: Header) -> None:
    if not header.transitions:
        raise InputError("This run did not count its transitions, so it has no incidence.")


def _counted_infections(header: Header, among: Sequence[str] | None) -> list[Transition]:
    _check_counted(header)
    model, definitions, _ = _read(header)
    arrows = infection_arrows(model, definitions, among)
    for label in {arrow.label for arrow in arrows} - set(header.transitions):
        raise InputError(
            f"New infections cannot be counted, since this run has no count of '{label}'. "
            "Run its scenario afresh."
        )
    if arrows:
        return arrows
    if among is not None and infection_arrows(model, definitions, None):
        raise InputError(f"No transition infects {', '.join(among)}.")
    raise InputError(
        "No transition leads into an infected compartment. List them under `infected` in the "
        f"model, or name a transition: {', '.join(header.transitions)}."
    )


@lru_cache(maxsize=1)
def _read(header: Header) -> tuple[Model, Any, dict[str, Any]]:
    """Return the model, its definitions and the tables of the scenario that every run holds."""
    scene, tables = header.scene, {}
    with suppress(tomllib.TOMLDecodeError):
        tables = tomllib.loads(header.scenario)
    written = tables.get("model", {})
    plain = {
        label: 1 for label in header.transitions if not crossing_of(label) and not _has_note(label)
    }
    model = Model(
        scene.compartments,
        infected=scene.infected,
        auxiliary=scene.auxiliary,
        # A catalog model's rates are not in the text, and its arrows are all plain.
        transitions=None if "equations" in written else written.get("transitions") or plain,
        equations=written.get("equations"),
        kernels=dict.fromkeys(written.get("kernels", ()), 1),
        groups=scene.groups,
    )
    values = tables.get("parameters", {}) | tables.get("maps", {})
    definitions = definitions_in(values)
    known = dict.fromkeys([*values, "population"]) | {k.name: v for k, v in definitions.items()}
    return with_values(model, scene.grid.dim, [known]), definitions, tables


def _has_note(label: str) -> bool:
    return label.endswith(")")
