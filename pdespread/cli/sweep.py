"""`pdespread sweep`: run a scenario at many points."""

from __future__ import annotations

import argparse
import os
import re
from typing import TYPE_CHECKING, Any

from ..errors import ComputationError, InputError
from .common import add_scenario_arguments, load_scenario, print_json, read_observables

if TYPE_CHECKING:
    from ..studies import Points

_EXAMPLES = """\
examples:
  pdespread sweep two-factor-taxis --vary a1=-0.05:0.15:41 --out a1.csv --figure a1.png
  pdespread sweep town.toml --vary beta=0.2:0.6:21 --vary zones.0.start=10,20,30 \\
      --observe peak --observe attack_rate --stop end --until 2000 --out town.csv
  pdespread sweep town.toml --points samples.csv --out town.csv --resume

observables:
  mean_S, total_S, min_S, max_S, time     at the end; always reported
  peak, peak_time, peak_I, attack_rate, cumulative, cumulative(I -> D)
  infected, prevalence                    all the infected at the end: number, and share
  R0                                      at time 0
  'peak(I[old])', 'attack_rate[child]'    in some groups; otherwise all groups are added up
  mean(I/(S + I)), peak(E + I)            of any expression
  'share=total_I/(total_S + total_I)'     named, and combined
  'attack_rate in north'                  within one of the scenario's regions"""


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "sweep",
        help="run a scenario over many parameter values",
        description="Run a scenario at every point of a grid or a list, on all cores.",
        epilog=_EXAMPLES,
    )
    add_scenario_arguments(parser)
    add = parser.add_argument
    add(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=START:STOP:COUNT",
        help="an axis of the grid, or NAME=START:STOP:COUNT:log, or NAME=A,B,C; repeatable",
    )
    add(
        "--points", metavar="FILE.csv", help="a table with a row for each point, in place of a grid"
    )
    add("--sheet", metavar="NAME", help="of --points, if it is a workbook with several tables")
    add("--encoding", help="of --points, where it cannot be detected")
    add("--decimal", choices=(".", ","), metavar="MARK", help="of --points, likewise")
    add(
        "--observe",
        action="append",
        default=[],
        metavar="[NAME=]EXPRESSION",
        help="report this too; repeatable",
    )
    add("--until", metavar="TIME", help="the last time or date, in place of run.until")
    add(
        "--stop",
        choices=("time", "steady", "end"),
        default="time",
        help="stop sooner at a steady state, or at the epidemic's end",
    )
    add("--tolerance", type=float, default=1e-6, help="of --stop (default: 1e-6)")
    add("--out", metavar="FILE.csv", help="store a row for each point, as the sweep goes")
    add("--resume", action="store_true", help="run only the points that --out lacks")
    add("--force", action="store_true", help="replace output files that exist")
    add("--json", action="store_true", help="print the rows as JSON")
    add("--figure", metavar="FILE.png", help="draw what is observed, or else the means")
    add("--kind", choices=("lines", "map"), help="of the figure")
    add("--workers", type=int, metavar="N", help="processes; a long sweep uses all cores")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    parser.set_defaults(handler=run)


def run(args: argparse.Namespace) -> None:
    """Run the sweep and write what was asked for."""
    from ..files import claim

    with claim(args.out, args.figure):
        _sweep(args)


def _sweep(args: argparse.Namespace) -> None:
    from ..schema import read_value
    from ..studies import sweep

    points, observe = _read_points(args), read_observables(args.observe)
    scenario = load_scenario(args)
    if args.figure:
        _check_figure(args, points, len(observe) or len(scenario.model.compartments))
    try:
        result = sweep(
            scenario,
            points,  # type: ignore[arg-type]
            observe=observe,
            until=args.until and read_value(args.until),
            stop=args.stop,
            tolerance=args.tolerance,
            out=args.out,
            force=args.force and not args.resume,  # with --resume, it is about the figure alone
            resume=args.resume,
            workers=args.workers,
            client=args.scheduler,
        )
    except KeyboardInterrupt:
        if args.out and os.path.exists(args.out):
            raise KeyboardInterrupt(
                f"{args.out} keeps its points. To go on, repeat the command with --resume."
            ) from None
        raise

    failed = len(result.failures)
    if args.figure and failed < len(result):
        result.plot(args.figure, kind=args.kind, force=args.force)
    if args.json:
        print_json(result.summary())
    elif failed < len(result):
        print(result)
        written = [path for path in (args.out, args.figure) if path]
        print(f"Wrote {', '.join(written)}." if written else "To keep it, add --out sweep.csv.")
    if failed == len(result):
        raise ComputationError("Every point failed.")


def _read_points(args: argparse.Namespace) -> Points:
    from ..files import read_table
    from ..studies import points_in, read_points

    if bool(args.vary) == bool(args.points):
        raise InputError("Give either --vary NAME=START:STOP:COUNT, or --points FILE.csv.")
    if args.points:
        if args.out and os.path.exists(args.out) and os.path.samefile(args.out, args.points):
            raise InputError(f"--out {args.out} would replace the list of points.")
        options = {"encoding": args.encoding, "decimal": args.decimal, "sheet": args.sheet}
        return points_in(read_table(args.points, **options))
    axes = {}
    for setting in args.vary:
        # A name may hold "=" in square brackets, as beta[dose=1] does.
        name, values, *_ = map(str.strip, [*re.split(r"=(?![^[]*\])", setting, maxsplit=1), ""])
        if not name or not values:
            raise InputError(f"--vary {setting}: write it like --vary beta=0.1:0.5:21.")
        if name in axes:
            raise InputError(f"--vary {name} is given twice. List its values, as {name}=1,2,3.")
        axes[name] = values
    return read_points(axes)


def _check_figure(args: argparse.Namespace, points: Points, observables: int) -> None:
    """A long sweep must not end in a figure that cannot be drawn."""
    from ..plotting import check_picture
    from ..studies import check_drawable

    check_picture(args.figure, args.force)
    check_drawable(points, args.kind, observables)
