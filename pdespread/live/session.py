"""A running scenario that can be changed, undone, compared and saved. It needs no window."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np

from ..files import PathLike
from ..scenario import Scenario, load
from ..schema import check_choice, check_number, needs
from .controls import is_one_number, read_controls
from .curves import Curves, export_curves
from .editor import Editor
from .roles import Roles, find_roles
from .scenario_edits import replay_scenario, reset_scenario, with_start_values
from .timeline import Timeline
from .zone_edits import ZoneTable

SANDBOX = "sandbox"


class Session(Editor):
    """The live window's simulation, for scripts too. It needs neither Qt nor a display.

    It starts at time 0. Every edit acts at the current time, is one step of `undo`, and is written
    into `scenario` with its time. An edit that is refused changes nothing.

    Args:
        scenario: A scenario, the path of its file, or its name in the catalog. By default it is
            the sandbox, a map of five towns.
    """

    def __init__(self, scenario: Scenario | str | os.PathLike[str] = SANDBOX) -> None:
        self._opened = self._saved = scenario if isinstance(scenario, Scenario) else load(scenario)
        self._roles = find_roles(self._opened)
        self._timeline = Timeline(self._opened, _editable(self._opened, self._roles))

    @property
    def scenario(self) -> Scenario:
        """The scenario with every edit so far."""
        return self._timeline.now.scenario

    @property
    def t(self) -> float:
        """The current time."""
        return self._timeline.now.t

    @property
    def data(self) -> np.ndarray:
        """The densities, read-only, of shape (compartments, *groups, *grid.shape)."""
        return self._timeline.now.data

    @property
    def totals(self) -> dict[str, float]:
        """Each compartment's total now, added up over any groups."""
        return {name: float(self.curves[name][-1]) for name in self.curves.compartments}

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's value now, or for one that varies or is a matrix, its factor."""
        return {name: c.value for name, c in read_controls(self._timeline.simulation).items()}

    @property
    def curves(self) -> Curves:
        """The totals of this run: `curves.times`, and `curves["I"]` for a compartment."""
        return self._timeline.now.curves

    @property
    def ghosts(self) -> tuple[Curves, ...]:
        """The curves of the last five runs before this one, the oldest first."""
        return self._timeline.now.ghosts

    @property
    def unsaved(self) -> bool:
        """Whether there are edits since the scenario was opened or saved."""
        return self.scenario is not self._saved and self.scenario is not self._opened

    def advance(self, t_end: float) -> None:
        """Run on to a later time, and extend `curves`.

        Args:
            t_end: The time at which to stop, exactly. It may lie past the scenario's end.

        Raises:
            InputError: If `t_end` lies before the current time.
            ComputationError: If the solver cannot go on. The session then stands at a time shortly
                before the failure.
        """
        self._timeline.advance(t_end)

    def set(self, /, **parameters: float) -> None:
        """Give parameters other values from the current time on.

        Args:
            **parameters: A number for each name, as in `beta=0.4`. For a matrix, or a parameter
                that varies in space, in time, by group or with the state, the number is a factor on
                it, of 0 or more. One that only decides times, regions or `[initial]` takes effect
                at once at time 0, and otherwise at the next `reset`.
        """
        self._set(parameters)

    def reset(self) -> None:
        """Go back to time 0, keeping the drawing and the values. This run becomes a ghost.

        What was drawn and set then holds from the start. Outbreaks that were seeded after time 0
        are dropped, and the scenario's own timed events happen again.
        """
        timeline = self._timeline
        if self.t > 0:
            with timeline.edit("reset"):
                scenario = reset_scenario(timeline.simulation, timeline.now.origin)
                timeline.begin_after(scenario, timeline.now)

    def revert(self) -> None:
        """Go back to time 0 of the scenario as it was opened. This run becomes a ghost."""
        with self._timeline.edit("starting over"):
            self._timeline.begin_after(self._opened, self._timeline.now)

    def clear_ghosts(self) -> None:
        """Forget the curves of earlier runs."""
        with self._timeline.edit("clearing ghosts"):
            self._timeline.now = replace(self._timeline.now, ghosts=())

    def undo(self) -> bool:
        """Go back to the moment before the last edit or reset, which turns the clock back too.

        Returns:
            Whether there was anything to undo.
        """
        return self._timeline.travel(back=True) is not None

    def redo(self) -> bool:
        """Return to the moment that `undo` left.

        Returns:
            Whether there was anything to redo.
        """
        return self._timeline.travel(back=False) is not None

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a scenario file that replays this run, with every edit, up to the current time.

        Args:
            path: The TOML file. One that is saved at time 0 keeps the scenario's own end.
            force: Whether to replace a file that exists.
        """
        replay_scenario(self._timeline.simulation).save(path, force=force)
        self._saved = self.scenario

    def export_curves(self, path: PathLike, *, force: bool = False) -> None:
        """Write the totals of the ghosts and of this run, with a row for each run and time.

        Args:
            path: The CSV file. Its columns are `run`, `time` and each compartment, and then each
                compartment in each group, such as `I[child]`.
            force: Whether to replace a file that exists.
        """
        export_curves(path, [*self.ghosts, self.curves], force=force)

    def _set(self, given: dict[str, float], *, continues: bool = False) -> None:
        timeline = self._timeline
        controls, zones = (
            read_controls(timeline.simulation),
            ZoneTable(timeline.simulation, "zones"),
        )
        values = {}
        for name, value in given.items():
            control = controls[check_choice(name, name, controls, "parameter")]
            if control.is_factor:
                zones.set_factor(name, check_number(value, f"The factor on {name}", least=0))
            else:
                values[name] = check_number(value, name)
        with timeline.edit(f"change of {', '.join(given)}", continues=continues):
            self._adopt(zones)
            if values:
                self._set_values(values)

    def _set_values(self, values: dict[str, float]) -> None:
        timeline = self._timeline
        scenario, now = timeline.simulation.scenario, timeline.now
        if now.t == 0:
            scenario = Scenario.of(
                scenario.plan.with_tables(with_start_values(scenario.plan.tables, values))
            )
            timeline.begin_after(scenario, now)
            return
        changes = scenario.plan.tables.get("changes", [])
        own = changes[len(now.origin.plan.tables.get("changes", [])) :]
        if own and own[-1]["time"] == now.t and "set" in own[-1]:  # A paused drag is one change.
            timeline.amend(changes=[*changes[:-1], own[-1] | {"set": own[-1]["set"] | values}])
        else:
            timeline.simulation.change(set=values)


def _editable(scenario: Scenario, roles: Roles) -> list[str]:
    """Return the names that an edit may turn into maps. Each costs memory traffic, so no others."""
    plan, model = scenario.plan, scenario.model
    names = {*roles.movement, *roles.contacts, *(n for zone in plan.zones for n in zone.scale)}
    names |= {name for name in scenario.parameters if not is_one_number(name, plan.values)}
    if roles.residents and is_one_number(roles.residents, plan.values):
        names.add(roles.residents)
    in_kernels = [name for kernel in model.kernels.values() for name in kernel.parameters]
    return sorted(names & needs(model.parameters, plan.values) - needs(in_kernels, plan.values))
