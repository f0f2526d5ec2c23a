"""py-pde trackers for epidemics. Pass them to `eq.solve(tracker=...)` or to `Scenario.run`."""

from .criteria import EndCriterion, SteadyCriterion
from .front import Front
from .stopping import EpidemicEnd, SteadyState
from .watching import Dashboard, Movie

__all__ = ["Dashboard", "EpidemicEnd", "Front", "Movie", "SteadyState"]
