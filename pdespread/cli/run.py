"""`pdespread run`: run a scenario."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .common import (
    add_group_arguments,
    add_scenario_arguments,
    check_output,
    listed,
    load_scenario,
    print_json,
)

if TYPE_CHECKING:
    from ..result import Result
    from ..scenario import Scenario
    from ..simulation import Run

_EXAMPLES = """\
examples:
  pdespread run two-factor-taxis --set a1=0.06 --figure taxis.png
  pdespread run town.toml --set run.until=50 --json
  pdespread run town.toml --out town.nc
  pdespread run town.toml --by age --figure ages.png
  pdespread run town.toml --out town.nc --resume --set run.until=400"""
_SUFFIXES = {
    "out": (".nc", ".nc4", ".netcdf"),
    "figure": (".png", ".pdf", ".svg", ".jpg", ".jpeg"),
    "animation": (".gif", ".mp4"),
}
_MOST_SWITCHES_SHOWN = 12


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "run",
        help="run a scenario",
        description="Run a scenario and report its final state.",
        epilog=_EXAMPLES,
    )
    add_scenario_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the final state as JSON")
    parser.add_argument("--out", metavar="FILE.nc", help="store every frame, as the run goes")
    parser.add_argument("--figure", metavar="FILE.png", help="draw the run (PNG, PDF, SVG or JPEG)")
    parser.add_argument("--animation", metavar="FILE.gif", help="animate the run (GIF or MP4)")
    add_group_arguments(parser)
    parser.add_argument("--resume", action="store_true", help="continue the run stored in --out")
    parser.add_argument("--force", action="store_true", help="replace output files that exist")
    parser.set_defaults(handler=run)


def run(args: argparse.Namespace) -> None:
    """Run the scenario and write what was asked for."""
    from ..files import claim

    with claim(args.out, args.figure, args.animation):
        _check_outputs(args)
        _run(args)


def _run(args: argparse.Namespace) -> None:
    scenario = load_scenario(args)

    from ..simulation import final_summary, record_run

    written = [path for path in (args.out, args.figure, args.animation) if path]
    by, is_whole = listed(args.by), args.group is None and args.by is None
    if not is_whole:
        _check_groups(scenario, args)
    if args.json and is_whole and not written and not args.resume:
        print_json(final_summary(scenario.plan))
        return
    try:
        # With --resume, --force is about the pictures alone.
        force = args.force and not args.resume
        result, simulation = record_run(scenario.plan, args.out, force=force, resume=args.resume)
    except KeyboardInterrupt:
        if args.out and os.path.exists(args.out):
            raise KeyboardInterrupt(
                f"{args.out} keeps its frames. To go on, repeat the command with --resume."
            ) from None
        raise

    result = result if args.group is None else result.select(args.group)
    parts = result.split(by) if by else {}
    if args.figure:
        result.plot(args.figure, force=args.force, by=by)
    if args.animation:
        result.animate(args.animation, force=args.force, by=by)
    if args.json:
        apart = {"by": {label: part.summary() for label, part in parts.items()}} if by else {}
        print_json(result.summary() | apart)
        return
    print(*_report(args.scenario, scenario, result, simulation), sep="\n")
    if by:
        print(*_report_groups(",".join(by), parts), sep="\n")
    print(f"Wrote {', '.join(written)}." if written else "To see it, add --figure run.png.")


def _check_outputs(args: argparse.Namespace) -> None:
    """A long run must not end in an output that cannot be written."""
    for option, suffixes in _SUFFIXES.items():
        if (path := getattr(args, option)) is None:
            continue
        suffix = Path(path).suffix.lower()
        if suffix not in suffixes:
            other = next((f" Did you mean --{o}?" for o, s in _SUFFIXES.items() if suffix in s), "")
            raise InputError(
                f"--{option} {path}: the name must end in {', '.join(suffixes)}.{other}"
            )
        if option == "out" and os.path.isfile(path) and not (args.force or args.resume):
            raise InputError(
                f"{path} exists. Continue it with --resume, replace it with --force, "
                "or choose another name."
            )
        if not (option == "out" and args.resume):
            check_output(path, args.force)
        if suffix == ".mp4":
            from ..errors import require

            require("imageio_ffmpeg", "movie")


def _check_groups(scenario: Scenario, args: argparse.Namespace) -> None:
    from ..result import check_choice

    count = check_choice(scenario.model, scenario.grid, args.group, listed(args.by))
    if args.figure or args.animation:
        from ..plotting import check_group_count

        check_group_count(count)


def _report(name: str, scenario: Scenario, result: Result, simulation: Run) -> Iterator[str]:
    summary, model = result.summary(), scenario.model
    cells = " x ".join(map(str, scenario.grid.shape))
    solver, steps = simulation.info["solver"], simulation.info["steps"]
    yield f"{name}: {cells} cells to time {summary['time']:g}, in {steps:,} steps of {solver}"
    if model.groups:
        axes = result.groups.axes.items()
        words = (
            f"every {axis}" if labels == model.groups.axes[axis] else f"{axis} {', '.join(labels)}"
            for axis, labels in axes
        )
        yield f"Added up over {' and '.join(words)}."
    yield ""

    width = max(map(len, model.compartments))
    titles = ("start total", "end total", "end mean", "end min", "end max")
    yield " " * width + "".join(f"{title:>14}" for title in titles)
    for compartment in model.compartments:
        last = (summary[key][compartment] for key in ("total", "mean", "min", "max"))
        row = (result.totals[compartment][0], *last)
        yield f"{compartment:<{width}}" + "".join(f"{_number(value):>14}" for value in row)
    yield ""

    if model.infected:
        time, size = result.peak()
        yield f"Infected ({' + '.join(model.infected)}): at most {_number(size)}, at time {time:g}."
    if labels := [transition.label for transition in model.transitions]:
        counts = (f"{_number(result.cumulative(label)[-1])} ({label})" for label in labels)
        yield f"Transitions in all: {', '.join(counts)}."
    if outflow := summary.get("outflow"):
        counts = (
            f'{_number(n)} ({c} through "{s}")' for c in outflow for s, n in outflow[c].items()
        )
        yield f"Net outflow in all: {', '.join(counts)}."
    switches = [switch for switch in simulation.switches if not switch[1].startswith("roads.")]
    for time, zone, is_on in switches[:_MOST_SWITCHES_SHOWN]:
        yield f"At time {time:.6g}, {zone} switched {'on' if is_on else 'off'}."
    if (more := len(switches) - _MOST_SWITCHES_SHOWN) > 0:
        yield f"Zones switched {more} more times."


def _report_groups(axes: str, parts: dict[str, Result]) -> Iterator[str]:
    """Yield a row for each group, without the columns that some group lacks."""
    measures: dict[str, Callable[[Result], float]] = {
        f"end {name}": lambda part, name=name: part.totals[name][-1]  # type: ignore[misc]
        for name in next(iter(parts.values())).compartments
    }
    measures |= {
        "infections": lambda part: part.cumulative()[-1],
        "attack rate": lambda part: part.attack_rate(),
        "peak": lambda part: part.peak().total,
        "peak time": lambda part: part.peak().time,
    }
    columns: dict[str, list[str]] = {}
    reasons: dict[str, None] = {}
    for title, measure in measures.items():
        try:
            columns[title] = [_number(measure(part)) for part in parts.values()]
        except InputError as error:
            reasons[str(error)] = None
    width = max(map(len, [axes, *parts]))
    rows = [[*columns], *zip(*columns.values(), strict=True)]
    yield ""
    for label, row in zip([axes, *parts], rows, strict=True):
        yield f"{label:<{width}}" + "".join(f" {text:>11}" for text in row)
    yield from ["", *reasons]


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.5g}"
