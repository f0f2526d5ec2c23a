"""The scenarios that a session goes over to: with other values, reset, or fit to save."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ..scenario import Scenario, Simulation
from ..schema.checks import Table
from ..schema.model_table import read_model
from ..schema.value_tables import given_names
from ..simulation.internal import plan_of, tables_of, with_tables
from .zone_edits import ZoneTable


def with_start_values(tables: Table, values: Mapping[str, float]) -> Table:
    """Return tables in which the values hold from the start, for times and `[initial]` too."""
    tables = dict(tables)
    for name, value in values.items():
        section = "maps" if name in tables.get("maps", {}) else "parameters"
        tables[section] = tables.get(section, {}) | {name: value}
    return tables | {"changes": _without(tables.get("changes", []), values, only_at=0)}


def reset_scenario(simulation: Simulation, origin: Scenario) -> Scenario:
    """Return `origin`, the scenario as it left time 0, with later edits moved to time 0.

    Later outbreaks are dropped, as they were part of that run rather than of the map.
    """
    if simulation.scenario is origin:
        return origin
    now, tables = tables_of(simulation.scenario), dict(tables_of(origin))
    changes = list(tables.get("changes", []))
    values: dict[str, float] = {}
    for entry in now.get("changes", [])[len(changes) :]:
        if "set" in entry:
            values |= entry["set"]
        elif "outbreak" not in entry:
            changes.append(entry | {"time": 0.0})
    for table in ("zones", "roads"):
        if now.get(table) is not tables.get(table):
            tables[table] = ZoneTable(simulation, table).from_the_start(tables.get(table, []))
    return with_tables(origin, with_start_values(tables | {"changes": changes}, values))


def replay_scenario(simulation: Simulation) -> Scenario:
    """Return the scenario that ends now, without the names that edits have left unused."""
    scenario = simulation.scenario
    if simulation.t > 0:
        tables = tables_of(scenario)
        scenario = with_tables(scenario, tables | {"run": tables["run"] | {"until": simulation.t}})
    defaults = read_model(tables_of(scenario))[1].keys()
    while unused := given_names(tables_of(scenario)) - plan_of(scenario).used - defaults:
        tables = dict(tables_of(scenario))
        for section in {"parameters", "maps"} & tables.keys():
            tables[section] = {k: v for k, v in tables[section].items() if k not in unused}
        tables["changes"] = _without(tables.get("changes", []), unused)
        scenario = with_tables(scenario, tables)
    return scenario


def _without(
    changes: list[Table], names: Collection[str], only_at: float | None = None
) -> list[Table]:
    """Return the changes with none that sets one of the names."""
    kept = []
    for entry in changes:
        if "set" in entry and only_at in (None, entry["time"]):
            entry = entry | {"set": {k: v for k, v in entry["set"].items() if k not in names}}
        if entry.get("set", True):
            kept.append(entry)
    return kept
