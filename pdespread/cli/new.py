"""`pdespread new`: write a scenario file to edit."""

from __future__ import annotations

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from .. import catalog
from ..errors import InputError
from ..files import new_file

_EXAMPLES = """\
examples:
  pdespread new town.toml
  pdespread new taxis.toml --from two-factor-taxis"""

_STARTER = """\
# An SIR epidemic in a town, with a lockdown of its centre. Lengths in km, times in days.
# Run it with: pdespread run THIS_FILE --figure town.png

[model]
# For a model from `pdespread list`, put name = "..." here in place of these three tables.
compartments = ["S", "I", "R"]
infected = ["I"]

[model.transitions]  # total rates; "I ->" leaves the system, and "-> S" enters it
"S -> I" = "beta*S*I/(S + I + R)"
"I -> R" = "gamma*I"

[model.fluxes]  # People mix, and the town keeps its shape. Plain diffusion is "-d*grad(S)".
S = "-d*town*grad(S/town)"
I = "-d*town*grad(I/town)"
R = "-d*town*grad(R/town)"

[parameters]  # a number, an expression in x, y, t and other names, or a CSV file of times
beta = 0.4
gamma = "1/7"
d = 0.2

[grid]  # For a real map, put country = "IT" and cell_km = 10 here instead.
bounds = [[-20, 20], [-15, 15]]
cells = [80, 60]

[maps]  # an expression or a file
town = "20 + 2000*exp(-(x**2 + y**2)/50)"

[initial]  # people per km², 0 by default
S = "town"

[[outbreaks]]
x = -8
y = 3
people = 10
move = "S -> I"

[[zones]]  # With start and end in place of the trigger, it holds between two times.
name = "lockdown"
where = "x**2 + y**2 < 10**2"
scale = { beta = 0.3, d = 0.2 }
trigger = { measure = "prevalence", above = 0.05, release = 0.01 }

[run]
until = 200
every = 2
"""


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "new",
        help="write a scenario file to edit",
        description="Write a commented scenario that runs as it is. No file is ever replaced.",
        epilog=_EXAMPLES,
    )
    parser.add_argument(
        "file", nargs="?", default="scenario.toml", help="the file to write (scenario.toml)"
    )
    parser.add_argument(
        "--from", dest="source", metavar="NAME", help="copy this scenario or model of the catalog"
    )
    parser.set_defaults(handler=write)


def write(args: argparse.Namespace) -> None:
    """Write the starter or the copy."""
    source, path = args.source, Path(args.file)
    if source is None and args.file in (*catalog.scenarios(), *catalog.models()):
        source = args.file
    if not path.suffix and path.name and not os.path.isdir(path):
        path = path.with_suffix(".toml")
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and `new` never replaces a file. Choose another name.")
    quoted = shlex.quote(str(path))
    text = _STARTER.replace("THIS_FILE", quoted) if source is None else _copy(source)
    with new_file(path) as draft:
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote {path}. Run it with: pdespread run {quoted} --figure run.png")


def _copy(name: str) -> str:
    from ..schema import find_scenario

    path = find_scenario(name)
    if path not in catalog.scenarios().values():
        raise InputError(f"--from {name}: this is a file. Name an entry of `pdespread list`.")
    return path.read_text(encoding="utf-8")
