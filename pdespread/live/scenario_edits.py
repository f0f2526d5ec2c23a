"""The scenarios that a session goes over to: with other values, reset, or fit to save."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ..scenario import Scenario, Simulation
from ..schema import Table, given_names, read_model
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
    now, tables = simulation.scenario.plan.tables, dict(origin.plan.tables)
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
    return Scenario.of(
        origin.plan.with_tables(with_start_values(tables | {"changes": changes}, values))
    )


def replay_scenario(simulation: Simulation) -> Scenario:
    """Return the scenario that ends now, without the names that edits have left unused."""
    scenario = simulation.scenario
    if simulation.t > 0:
        tables = scenario.plan.tables
        scenario = Scenario.of(
            scenario.plan.with_tables(tables | {"run": tables["run"] | {"until": simulation.t}})
        )
    defaults = read_model(scenario.plan.tables)[1].keys()
    while unused := given_names(scenario.plan.tables) - scenario.plan.used - defaults:
        tables = dict(scenario.plan.tables)
        for section in {"parameters", "maps"} & tables.keys():
            tables[section] = {k: v for k, v in tables[section].items() if k not in unused}
        tables["changes"] = _without(tables.get("changes", []), unused)
        scenario = Scenario.of(scenario.plan.with_tables(tables))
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
