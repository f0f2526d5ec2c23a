"""Find the branches of steady states over a range of one parameter."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ComputationError, InputError, PdespreadWarning
from .branch import Bifurcation, Branch
from .diagram import Diagram
from .disease_free import count_neutral, is_disease_free
from .numerics import Curve, NoConvergence, Point, find_totals
from .snapshot import Snapshot, is_number, take_snapshot, vary
from .stability import seed_spectrum
from .steady import SteadySolution, nearest, settled
from .threshold import DiseaseFreeBranch, growth_of
from .tracing import Path, Station, Tracer

if TYPE_CHECKING:
    from ..equation import Equation
    from ..scenario import Scenario

# A point of a branch: the parameter, the steady state and its growth rate.
Entry = tuple[float, SteadySolution, float]

_MOST_BRANCHES = 8


def continuation(
    system: Scenario | Equation,
    parameter: str,
    bounds: tuple[float, float],
    state: Any = None,
    *,
    step: float = 0.04,
    time: float | None = None,
) -> Diagram:
    """Return the steady states, stable or not, as a parameter goes through a range.

    Branches are followed from the states in which runs end, at the parameter's own value and at
    both bounds, and from each point at which R0 = 1 or two branches cross.

    Args:
        system: A scenario, or an equation, which is left as it is.
        parameter: The name of a number.
        bounds: Its least and its greatest value.
        state: The start of those runs, which also fixes the conserved totals. If it is near an
            unstable steady state, that is followed too. A scenario's own state is the default.
        step: The longest step along a branch, as a share of the range. Two bifurcations within
            one step can hide each other.
        time: The moment whose values, zones and walls are held for ever; 0 by default. It must be
            given if the equations depend on t.

    Returns:
        The diagram, with its `branches` and `bifurcations`.

    Raises:
        ComputationError: No branch could be started. One that stops early gives a warning.
    """
    pair = tuple(bounds) if isinstance(bounds, tuple | list | np.ndarray) else ()
    if len(pair) != 2 or not all(map(is_number, pair)) or pair[0] == pair[1]:
        raise InputError(f"The bounds must be two different finite numbers, not {bounds!r}.")
    if not is_number(step) or not 1e-3 <= step <= 0.5:
        raise InputError(f"step is a share of the range, from 0.001 to 0.5, not {step!r}.")
    snapshot = take_snapshot(system, state, time)
    own, family = vary(system, snapshot, parameter, keep_state=state is not None)
    low, high = sorted(map(float, pair))
    survey = _Survey(lru_cache(8)(family), (low, high), step)
    if state is not None and low <= own <= high:
        survey.start_from(own, nearest)
    for value in dict.fromkeys([min(max(own, low), high), low, high]):
        survey.start_from(value, settled)
    survey.leave_crossings()
    return survey.diagram(parameter)


class _Survey:
    """Collects branches, each once."""

    def __init__(
        self, family: Callable[[float], Snapshot], bounds: tuple[float, float], step: float
    ) -> None:
        self._family, self._step = family, step
        # Both bounds are tried first, so that an invalid one is refused before any work.
        typical = np.maximum(*(np.abs(family(bound).x) for bound in bounds))
        # At a bound, a rate of 0 may conserve more than the branch does.
        inner = family(bounds[0] + 0.47 * (bounds[1] - bounds[0])).problem
        totals = find_totals(inner, typical)
        self._curve = Curve(lambda v: (family(v).problem, family(v).x), totals, bounds, typical)
        self._tracer = Tracer(self._curve, step)
        self._branches: list[Branch] = []
        self._special: list[Bifurcation] = []
        self._crossed: set[SteadySolution] = set()
        self._failures: list[str] = []
        self._notes: list[str] = []
        self._healthy: DiseaseFreeBranch | None = None
        try:
            self._healthy = DiseaseFreeBranch(family, bounds, step)
        except InputError:
            pass  # no compartment is infected, or infection is imported
        except ComputationError as error:
            self._notes.append(f"The disease-free branch is left out. {error}")
        self._is_continuum = bool(self._healthy and count_neutral(inner, typical))
        self._burns_out = False

    def start_from(self, value: float, find: Callable[[Snapshot], np.ndarray]) -> None:
        """Follow the branch through the steady state that `find` gives, unless it is known."""
        snapshot = self._family(value)
        if self._burns_out:
            return
        try:
            with warnings.catch_warnings():
                # Any steady state will do as a start, whether or not the run rests in it.
                warnings.simplefilter("ignore", PdespreadWarning)
                x = snapshot.problem.pack(find(snapshot))
            if self._healthy and is_disease_free(snapshot.problem, x):
                # As in SIR, an epidemic that could start has ended: other values will do no better.
                self._burns_out = self._is_continuum and growth_of(self._healthy.at(value)) > 0
                return
            sizes = snapshot.problem.sizes(x)
            known = (state for each in self._branches for state in self._crossings(each, value))
            if any(np.abs((state._snapshot.x - x) / sizes).max() < 1e-5 for state in known):
                return
            self._curve.include(x)
            first = self._tracer.station(self._curve.at(np.r_[x, value], np.r_[0 * x, 1.0]))
        except ComputationError as error:
            self._failures.append(f"From {value:g}: {error}")
            return
        forwards, backwards = self._tracer.follow(first), Path([first])
        if forwards.end != "loop":
            turned = Point(first.point.place, -first.point.tangent)
            backwards = self._tracer.follow(Station(turned, first.growth))
        self._add(self._entries(backwards)[:0:-1] + self._entries(forwards), backwards, forwards)

    def leave_crossings(self) -> None:
        """Follow the branch that is born at each threshold and branch point, unless it is known."""
        waiting = [*(self._healthy.thresholds if self._healthy and not self._is_continuum else ())]
        while len(self._branches) < _MOST_BRANCHES:
            waiting += [each for each in self._special if each.kind == "branch point"]
            if not (waiting := [each for each in waiting if each not in self._crossed]):
                return
            self._crossed.add(point := waiting[0])
            snapshot = point._snapshot
            if point.kind != "threshold":
                mode = snapshot.problem.pack(point.stability(count=1).mode.real)
            else:
                mode = np.zeros(len(snapshot.x))
                seed = seed_spectrum(snapshot.problem, snapshot.data, 1).vector
                infected = snapshot.problem.among(snapshot.model.infected)
                mode[infected] = (seed / seed[np.abs(seed).argmax()]).real
            left = False
            for sign in (1,) if point.kind == "threshold" else (1, -1):
                if path := self._leave(point, sign * mode):
                    self._add([(point.value, point, 0.0), *self._entries(path)], path)
                    left = True
            if not left and point.value not in self._curve.bounds:
                self._notes.append(f"The branch that crosses at {point.value:.6g} is left out.")

    def _leave(self, point: Bifurcation, mode: np.ndarray) -> Path | None:
        start = Point(np.r_[point._snapshot.x, point.value], np.r_[mode, 0.0])
        for length in (self._step / 20, self._step / 1000):
            try:
                first = self._tracer.station(self._curve.along(start, length))
            except ComputationError:
                continue
            others = [each for each in self._special if each.kind == "branch point"]
            return self._tracer.follow(first, [np.r_[b._snapshot.x, b.value] for b in others])
        return None

    def diagram(self, parameter: str) -> Diagram:
        """Return what was found, and warn of what was not."""
        branches = (*self._branches, *([self._healthy.branch()] if self._healthy else []))
        if not branches:
            raise ComputationError(f"No branch could be started. {self._failures[-1]}")
        notes = self._notes + [f"A branch stops {b.stopped}." for b in branches if b.stopped]
        for branch in (each for each in branches if each.ill_posed.any()):
            values = branch.values[branch.ill_posed]
            notes.append(
                f"A branch has ill-posed states for {parameter} from {values.min():.6g} to "
                f"{values.max():.6g}. {branch.states[branch.ill_posed.argmax()].ill_posed}"
            )
        if self._failures and not self._branches:
            notes.append(f"A branch may be missing. {self._failures[-1]}")
        for note in notes:
            warnings.warn(note, PdespreadWarning, stacklevel=3)
        special = {s for each in branches for s in each.states if isinstance(s, Bifurcation)}
        ordered = tuple(sorted(special, key=lambda each: each.value))
        return Diagram(parameter, self._curve.bounds, branches, ordered, self._crossings)

    def _crossings(self, branch: Branch, value: float) -> list[SteadySolution]:
        if self._healthy and branch.disease_free:
            return [self._healthy.at(value)]
        found, values = [], branch.values
        for index, state in enumerate(branch.states):
            if values[index] == value and state not in found:
                found.append(state)
            elif index and (values[index - 1] - value) * (values[index] - value) < 0:
                ends = (np.r_[branch.states[k]._snapshot.x, values[k]] for k in (index - 1, index))
                try:
                    found.append(self._state(self._tracer.crossing(*ends, value=value)))
                except NoConvergence as failure:
                    raise ComputationError(
                        f"The state at {value:g} was not found: {failure}. Try a value further "
                        "from a bifurcation, or a shorter `step`."
                    ) from None
        return found

    def _add(self, entries: list[Entry], *paths: Path) -> None:
        if paths[-1].end == "loop":
            entries[-1] = entries[0]
        values, states, growth = zip(*entries, strict=True)
        stopped = "; and ".join(path.stopped for path in paths if path.stopped) or None
        self._branches.append(Branch(np.array(values), states, np.array(growth), stopped))

    def _entries(self, path: Path) -> list[Entry]:
        entries = [(s.point.value, self._state(s.point, s.kind), s.growth) for s in path.stations]
        self._crossed |= {
            entry[1] for entry, s in zip(entries, path.stations, strict=True) if s.is_corner
        }
        end = None
        if path.end == "extinct" and self._healthy:
            end = self._healthy.threshold_near(entries[-1][0])
        elif path.joins is not None:
            end = next(each for each in self._special if each.value == path.joins)
        if end is None and path.end == "extinct":
            path.stopped = (
                f"at {entries[-1][0]:.6g}, where the infection becomes too rare to follow"
            )
        if end is not None:
            entries.append((end.value, end, growth_of(end) if end.kind == "threshold" else 0.0))
            self._crossed.add(end)
        return entries

    def _state(self, point: Point, kind: str | None = None) -> SteadySolution:
        snapshot = self._family(point.value)
        snapshot = snapshot.with_data(snapshot.problem.unpack(point.x))
        if kind is None:
            return SteadySolution(snapshot)
        for known in self._special:
            gap = np.r_[known._snapshot.x, known.value] - point.place
            if (
                "branch point" in (kind, known.kind)
                and np.linalg.norm(self._curve.weights(point.x) * gap) < 0.1 * self._step
            ):
                known.kind = "branch point"
                self._crossed.add(known)  # by both of its branches
                return known
        self._special.append(Bifurcation(snapshot, kind, point.value))
        return self._special[-1]
