"""`pdespread fit`: calibrate parameters to observed series."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from .common import add_scenario_arguments, check_output, load_scenario, print_json

# A name may hold "=" in square brackets, as beta[dose=1] does.
_PAIR = r"((?:\[\w+=[^][=]*\]|[^=])*(?:\[\w+=[^][=]*\]|[^=<>!\s]))\s*=(?!=)(.*)"
_EXAMPLES = """\
examples:
  pdespread fit school.toml flu.csv --vary beta=0.5:5 --vary gamma=0.1:2 \\
      --observe in_bed=I --figure fit.png
  pdespread fit italy.toml regions.csv --vary beta=0.1:1 --vary rho=0.01:1 \\
      --region name --observe 'cases=rho*incidence' --loss negative_binomial --save fitted.toml

what a column can measure:
  I, E + I, I/(S + I + R)           compartments, as totals over the domain or the region
  infected, prevalence              all the infected: their number, and their share of the people
  incidence, incidence(E -> I)      new cases since the row before
  cumulative, cumulative(I -> D)    new cases since time 0
  'rho*incidence in north'          with a parameter of its own, and in one region
  'incidence[old]', 'I[0-4,5-9]'    in some groups; a column of ages is matched without this
  rows=incidence                    the rows themselves, in a list with a row for each case"""


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "fit",
        help="calibrate parameters to observed series",
        description="Find the parameter values that best explain a table of observations.",
        epilog=_EXAMPLES,
    )
    add_scenario_arguments(parser)
    add = parser.add_argument
    add("data", help="a CSV, .xlsx or .ods file with times or dates")
    add(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=LOW:HIGH[:GUESS]",
        help="a parameter or dotted path to fit, or beta[age] for each group; repeatable",
    )
    add(
        "--observe",
        action="append",
        default=[],
        metavar="[COLUMN=]EXPRESSION",
        help="what a column measures; repeatable",
    )
    add("--loss", default="least_squares", help="least_squares, poisson or negative_binomial")
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    add("--starts", type=int, default=3, metavar="N", help="local searches (default: 3)")

    add = parser.add_argument_group("the table").add_argument
    add("--time", metavar="COLUMN", help="the column of times or dates, or two, as in year,week")
    add("--region", metavar="COLUMN", help="the column of regions, in a long table")
    add(
        "--rename",
        action="append",
        default=[],
        metavar="NAME=[REGION]",
        help="the region or group for a name in the table, or none to leave it out; repeatable",
    )
    add("--period", help="the time that a row of incidence counts, or 'previous'")
    add("--until", metavar="TIME", help="the last time or date to fit")
    add(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="fit only the rows with this value, or add up all values with *; repeatable",
    )
    add(
        "--dates",
        metavar="KIND",
        help="what a row's date marks: end, start, months, iso_weeks or us_weeks",
    )
    add("--gaps", metavar="KIND", help="what an absent row or an empty cell is: zero or missing")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, if several hold tables")
    add("--encoding", help="such as cp1251, where it cannot be detected")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, likewise")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, likewise")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the values and intervals as JSON")
    add("--figure", metavar="FILE.png", help="draw the data and the fitted curves")
    add("--out", metavar="FILE.csv", help="write each observation beside its fitted value")
    add("--save", metavar="FILE.toml", help="write the scenario with the fitted values")
    add("--force", action="store_true", help="replace output files that exist")
    parser.set_defaults(handler=run)


def run(args: argparse.Namespace) -> None:
    """Fit, and write what was asked for."""
    from ..files import claim

    with claim(args.save, args.out, args.figure):
        _check_outputs(args)
        _fit(args)


def _fit(args: argparse.Namespace) -> None:
    from ..studies import fit

    vary: Any = _pairs(args.vary, "--vary", "beta=0.1:2")
    result = fit(
        load_scenario(args),
        args.data,
        vary,
        observe=_read_observe(args.observe),
        loss=args.loss,
        level=args.level,
        starts=args.starts,
        time=args.time,
        region=args.region,
        rename=_pairs(args.rename, "--rename", "Bolzano=Trentino"),
        period=_number_or_word(args.period),
        until=args.until,
        where=_read_where(args.where),
        dates=args.dates,
        gaps=args.gaps,
        sheet=args.sheet,
        encoding=args.encoding,
        decimal=args.decimal,
        date_format=args.date_format,
        report=lambda text: print(text + "\n", file=sys.stderr if args.json else None, flush=True),
    )
    # The numbers come first: a file that cannot be written must not cost a long fit.
    if args.json:
        print_json(result.summary())
    else:
        print(result)
    if args.save:
        result.scenario.save(args.save, force=args.force)
    if args.out:
        result.to_csv(args.out, force=args.force)
    if args.figure:
        result.plot(args.figure, force=args.force)
    if not args.json:
        written = [path for path in (args.save, args.out, args.figure) if path]
        print(f"Wrote {', '.join(written)}." if written else "To see it, add --figure fit.png.")


def _check_outputs(args: argparse.Namespace) -> None:
    if args.figure:
        from ..plotting import check_picture

        check_picture(args.figure, args.force)
    for option, path, suffix in (("--out", args.out, ".csv"), ("--save", args.save, ".toml")):
        if path is None:
            continue
        if Path(path).suffix.lower() != suffix:
            raise InputError(f"{option} {path}: the name must end in {suffix}.")
        if os.path.exists(path) and os.path.exists(args.data) and os.path.samefile(path, args.data):
            raise InputError(f"{option} {path} would replace the data. Choose another name.")
        check_output(path, args.force)


def _pairs(settings: Sequence[str], option: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for setting in settings:
        if not (found := re.fullmatch(_PAIR, setting, re.DOTALL)):
            raise InputError(f"{option} {setting}: write it like {option} {example}.")
        if (name := found[1].strip()) in pairs:
            raise InputError(f"{option} {name} is given twice.")
        pairs[name] = found[2].strip()
    return pairs


def _read_observe(settings: Sequence[str]) -> str | dict[str, str] | None:
    if len(settings) == 1 and not re.search(r"(?<![=<>!])=(?!=)(?![^[]*\])", settings[0]):
        return settings[0]
    return _pairs(settings, "--observe", "cases=incidence") or None


def _read_where(settings: Sequence[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for setting in ("*=*" if each == "*" else each for each in settings):
        for column, value in _pairs([setting], "--where", "age=0-4").items():
            where.setdefault(column, []).append(value)
    return where


def _number_or_word(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
