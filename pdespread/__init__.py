"""Epidemics that spread in space: write a model once, then prove, simulate and study it.

    import pdespread as ps

    scenario = ps.load("two-factor-taxis")  # a name from the catalog, or a TOML file
    scenario.run().plot("run.png")
    print(ps.analysis.reproduction_number(scenario))

`Model` takes your own equations. `sweep`, `fit` and `refine` run a scenario many times.
docs/tutorial.md teaches all this, and docs/api.md lists every public name.
"""

from typing import TYPE_CHECKING

from .errors import BlowUpError, ComputationError, InputError, PdespreadWarning, StepTooLargeError
from .lazy import on_first_use
from .version import __version__

if TYPE_CHECKING:
    from . import (
        analysis,
        catalog,
        live,
        model,
        operators,
        plotting,
        solvers,
        studies,
        symbolic,
        trackers,
    )
    from .equation import Equation
    from .model import Model
    from .result import Result, open_result
    from .scenario import Scenario, load
    from .studies import fit, refine, sweep

__all__ = [
    "BlowUpError",
    "ComputationError",
    "Equation",
    "InputError",
    "Model",
    "PdespreadWarning",
    "Result",
    "Scenario",
    "StepTooLargeError",
    "analysis",
    "catalog",
    "fit",
    "live",
    "load",
    "model",
    "open_result",
    "operators",
    "plotting",
    "refine",
    "solvers",
    "studies",
    "sweep",
    "symbolic",
    "trackers",
]

# Names load on first use, so that `pdespread --help` does not wait for SymPy and numba.
__getattr__, __dir__ = on_first_use(__name__)
