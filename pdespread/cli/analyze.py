"""`pdespread analyze`: R0, steady states, their stability and their bifurcations."""

from __future__ import annotations

import argparse
import math
import sys
import warnings
from typing import Any

from ..errors import ComputationError, InputError, PdespreadWarning, suggest
from .common import add_scenario_arguments, load_scenario, print_json

_EXAMPLES = """\
examples:
  pdespread analyze mortality --figure analysis.png
  pdespread analyze town.toml --time 45 --no-steady --json
  pdespread analyze seasonal.toml --period 365
  pdespread analyze two-factor-taxis --set a1=0.02 --set b1=0 --set b2=-0.04 \\
      --vary a2=0.01:0.04 --compartment S --figure loop.png"""
_FEWEST_POINTS, _MOST_POINTS = 3, 1001


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "analyze",
        help="find R0, steady states and their stability",
        description="Report a scenario's R0, its spreading speed, the steady state in which it\n"
        "ends, and that state's stability. A part that does not apply gives its reason.",
        epilog=_EXAMPLES,
    )
    add_scenario_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument(
        "--vary",
        action="append",
        metavar="NAME=LOW:HIGH[:COUNT]",
        help="follow the steady states through a range, with their folds and R0 = 1",
    )
    parser.add_argument(
        "--time", type=float, metavar="T", help="analyse the scenario as it stands at T, not at 0"
    )
    parser.add_argument(
        "--period",
        type=float,
        metavar="T",
        help="give R0 and the Floquet exponent of a scenario that repeats after T",
    )
    parser.add_argument(
        "--infection",
        action="append",
        metavar='"S -> I"',
        help="count only this transition as new infections in R0; repeatable",
    )
    parser.add_argument(
        "--steady",
        action=argparse.BooleanOptionalAction,
        help="find the steady state; by default, on all but large grids",
    )
    parser.add_argument("--figure", metavar="FILE.png", help="draw them (PNG, PDF, SVG or JPEG)")
    parser.add_argument("--compartment", metavar="NAME", help="the one that --vary's figure shows")
    parser.add_argument("--force", action="store_true", help="replace the figure if it exists")
    parser.set_defaults(handler=analyze)


def analyze(args: argparse.Namespace) -> int:
    """Report every part that works. Fail if none does, or if one that was asked for does not."""
    from ..files import claim

    with claim(args.figure):
        return _analyze(args)


def _analyze(args: argparse.Namespace) -> int:
    varied = _read_range(args.vary) if args.vary else None
    if args.time is not None and not 0 <= args.time < math.inf:
        raise InputError(f"--time {args.time:g}: a time must be finite, and not negative.")
    if args.period is not None and not 0 < args.period < math.inf:
        raise InputError(f"--period {args.period:g}: a period must be positive and finite.")
    if args.period and (varied or args.steady):
        raise InputError(
            f"--period and {'--vary' if varied else '--steady'} do not go together, since a "
            "scenario that changes with the seasons has no steady state."
        )
    if args.compartment and not (varied and args.figure):
        raise InputError("--compartment chooses a curve to draw, so it needs --vary and --figure.")
    if args.figure:
        from ..plotting import check_picture

        check_picture(args.figure, args.force)
    scenario = load_scenario(args)
    names = scenario.model.compartments
    if args.compartment and args.compartment not in names:
        hint = suggest(args.compartment, names)
        raise InputError(f"--compartment {args.compartment}: there is no such compartment.{hint}")
    if args.infection:
        from ..model import named_infections

        try:
            named_infections(scenario.model, args.infection)
        except InputError as error:
            raise InputError(f"--infection: {error}") from None
    scenario.equation()  # a bad value is bad input, and not a part that does not apply

    from ..analysis import FullAnalysis, continuation, in_flags

    diagram: Any = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PdespreadWarning)
        if varied:
            name, bounds, options = varied
            try:
                diagram = continuation(scenario, name, bounds, time=args.time, **options)
            except InputError as error:
                raise InputError(f"--vary {args.vary[0]}: {in_flags(str(error))}") from None
            except ComputationError as error:
                diagram = error
        report = FullAnalysis(
            scenario,
            time=args.time,
            steady=args.steady,
            infections=args.infection,
            period=args.period,
        )
    cautions = list(dict.fromkeys(in_flags(str(each.message)) for each in caught))
    for message in cautions:
        warnings.warn(message, PdespreadWarning, stacklevel=1)
    if diagram is not None:
        report.add_diagram(diagram)

    if args.json:
        print_json({**report.content, "skipped": report.skipped, "warnings": cautions})
    else:
        cells = " x ".join(map(str, scenario.grid.shape))
        groups = scenario.model.groups
        held = ", ".join(names) + (f" in {groups.count} groups" if groups else "")
        print(f"{args.scenario}: {held} on {cells} cells", *report.lines(), sep="\n")
    if args.figure and report.drawable:
        report.plot(args.figure, compartment=args.compartment, force=args.force)
        if not args.json:
            print(f"\nWrote {args.figure}.")
    elif args.figure:
        print(f"error: no result has a figure, so {args.figure} is not written.", file=sys.stderr)

    required = ["continuation", *(["steady_state", "stability"] if args.steady else [])]
    if not report.drawable and report.content["growth_rate"] is None:
        required.append("R0" if args.steady is False or args.period else "steady_state")
    for key in required:
        if key in report.skipped:
            print(f"error: {key.replace('_', ' ')}: {report.skipped[key]}", file=sys.stderr)
            return 1
    return int(bool(args.figure) and not report.drawable)


def _read_range(given: list[str]) -> tuple[str, tuple[float, float], dict[str, Any]]:
    if len(given) > 1:
        raise InputError("--vary takes one parameter here. For several, use `pdespread sweep`.")
    name, _, text = given[0].partition("=")
    try:
        low, high, *rest = text.split(":")
        bounds, counts = (float(low), float(high)), [int(count) for count in rest]
    except ValueError:
        counts = [0, 0]
    if len(counts) > 1 or not name.strip():
        raise InputError(f"--vary {given[0]}: write it as NAME=LOW:HIGH, such as beta=0.1:0.9.")
    if counts and not _FEWEST_POINTS <= counts[0] <= _MOST_POINTS:
        raise InputError(
            f"--vary {given[0]}: the count must be from {_FEWEST_POINTS} to {_MOST_POINTS}."
        )
    return name.strip(), bounds, {"step": 1 / (counts[0] - 1)} if counts else {}
