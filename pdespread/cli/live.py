"""`pdespread live`: open the interactive window."""

from __future__ import annotations

import argparse
from typing import Any

from .common import add_scenario_arguments, load_scenario

_EXAMPLES = """\
examples:
  pdespread live
  pdespread live italy --set grid.cell_km=10
  pdespread live town.toml"""


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "live",
        help="draw on a running epidemic in a window",
        description="Run a scenario in a window, where you can start outbreaks, draw walls, roads\n"
        "and quarantine zones, and move every parameter. With no scenario, it opens a sandbox.",
        epilog=_EXAMPLES,
    )
    add_scenario_arguments(parser, optional=True)
    parser.set_defaults(handler=live)


def live(args: argparse.Namespace) -> None:
    """Open the window, and return when it is closed."""
    from ..live import SANDBOX, check_display

    check_display()
    from ..live import run_window

    args.scenario = args.scenario or SANDBOX
    run_window(load_scenario(args))
