"""Find the script that proves the claims made for a catalog model."""

from __future__ import annotations

import runpy
from pathlib import Path

from ..errors import ComputationError
from . import Claims

_HERE = Path(__file__).parent
# A wheel carries the checkout's symbolic/ folder as papers/. See setup.py.
_FOLDERS = (_HERE / "papers", _HERE.parents[1] / "symbolic")
_SAME_PAPER = {"contact_expansion": "contact_epidemic"}


def paper_claims(model_name: str) -> Claims:
    """Return the claims of the paper that a catalog model comes from."""
    file = f"{_SAME_PAPER.get(model_name, model_name)}.py"
    for folder in _FOLDERS:
        if (folder / file).is_file():
            return runpy.run_path(str(folder / file))["claims"]
    raise ComputationError(f"The proofs in {file} are missing. Install pdespread again.")
