"""`pdespread refine`: measure a scenario's error in space."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

from ..errors import ComputationError
from .common import add_scenario_arguments, load_scenario, print_json, read_observables

_EXAMPLES = """\
examples:
  pdespread refine two-factor-taxis
  pdespread refine town.toml --observe 'attack_rate in east' --figure grids.png
  pdespread refine italy --set grid.cell_km=10 --finer 0 --json"""


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "refine",
        help="estimate the error that the grid causes",
        description="Run a scenario on coarser and finer grids, and estimate the error in space\n"
        "of each total and peak. Each grid halves or doubles the side of a cell.",
        epilog=_EXAMPLES,
    )
    add_scenario_arguments(parser)
    add = parser.add_argument
    add("--coarser", type=int, metavar="N", help="coarser grids (default: 2, or 3 with --finer 0)")
    add("--finer", type=int, metavar="N", help="finer grids (default: 1, and more while cheap)")
    add(
        "--observe",
        action="append",
        default=[],
        metavar="[NAME=]EXPRESSION",
        help="judge this too, written as for sweep; repeatable",
    )
    add("--json", action="store_true", help="print the result as JSON")
    add("--figure", metavar="FILE.png", help="draw each number against the cell size")
    add("--force", action="store_true", help="replace a figure that exists")
    parser.set_defaults(handler=run)


def run(args: argparse.Namespace) -> None:
    """Run the study and write what was asked for."""
    from ..files import claim

    with claim(args.figure):
        _refine(args)


def _refine(args: argparse.Namespace) -> None:
    from ..studies import refine

    if args.figure:
        from ..plotting import check_picture

        check_picture(args.figure, args.force)
    scenario, observe = load_scenario(args), read_observables(args.observe)
    with warnings.catch_warnings(record=True) as heard:
        result = refine(scenario, coarser=args.coarser, finer=args.finer, observe=observe)
    failed = [grid.label for grid in result.grids if grid.failure and grid.level >= 0]
    for each in heard:
        if args.json or str(each.message) != result.verdict:  # The table ends with the verdict.
            warnings.warn(each.message, stacklevel=1)
    if args.json:
        print_json(result.summary())
    else:
        print(result)
    if args.figure:
        result.plot(args.figure, force=args.force)
        if not args.json:
            print(f"\nWrote {args.figure}.")
    if failed:
        raise ComputationError(f"The run on {failed[0]} failed.")
