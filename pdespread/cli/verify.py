"""`pdespread verify`: prove what SymPy can about a model."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Any

from ..errors import InputError, suggest
from .common import add_scenario_arguments, check_output, print_json, read_overrides

_DESCRIPTION = """\
Derive and prove a model's conserved totals, its equilibria without flux and its
well-mixed R0. A scenario brings its values and domain. The name of a catalog model
keeps the parameters as symbols, and adds the claims of its paper.

The exit status is 1 if any claim is refuted or undecided."""
_EXAMPLES = """\
examples:
  pdespread verify sis_two_factor
  pdespread verify sis_mortality --steady "S = c*exp(a1/d1*P)"
  pdespread verify town.toml --total "S + I = 2.4" --latex town.tex
  pdespread verify sir_nonlocal --expand 1 --json"""


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "verify",
        help="prove a model's steady states, conserved totals and R0 symbolically",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    add_scenario_arguments(parser)
    parser.add_argument(
        "--steady",
        action="append",
        metavar="NAME=DENSITY",
        help="check a claimed steady state; repeat it for each compartment that is not 0",
    )
    parser.add_argument(
        "--total",
        action="append",
        metavar="SUM=VALUE",
        help="fix the constants of the equilibria by an integral; repeatable",
    )
    parser.add_argument(
        "--expand", type=int, metavar="ORDER", help="show the convolutions expanded in moments"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument(
        "--latex",
        nargs="?",
        const="-",
        metavar="FILE",
        help="write the report as a LaTeX document, or print that if no file is given",
    )
    parser.add_argument("--force", action="store_true", help="replace an existing LaTeX file")
    parser.set_defaults(handler=run)


def run(args: argparse.Namespace) -> int:
    """Print the report, and return 1 unless all of it is proved."""
    from ..files import claim, new_file
    from ..symbolic import is_model_name, load_exactly, verify

    output = None if args.latex == "-" else args.latex
    with claim(output):
        if args.json and args.latex == "-":
            raise InputError("--json and --latex cannot both print. Give --latex a file name.")
        file = check_output(output, args.force)
        steady, totals = _pairs(args.steady, "--steady"), _pairs(args.total, "--total")
        is_model = is_model_name(args.scenario)
        if is_model and totals:
            raise InputError("--total needs a domain, and a model has none. Give a scenario.")
        overrides = _exact_overrides(args)
        subject = (_catalog_model if is_model else load_exactly)(args.scenario, overrides)
        report = verify(subject, steady=steady, totals=totals, expand=args.expand)
        if not is_model:
            report = replace(report, title=args.scenario)

        if file:
            with new_file(file, force=args.force) as draft:
                draft.write_text(report.latex(), encoding="utf-8")
        if args.json:
            print_json(report.summary())
        else:
            print(report.latex().rstrip() if args.latex == "-" else report)
        return 0 if report else 1


def _pairs(given: list[str] | None, option: str) -> dict[str, str] | None:
    pairs: dict[str, str] = {}
    for each in given or ():
        name, _, value = (part.strip() for part in each.partition("="))
        if not name or not value:
            raise InputError(f'{option} {each}: write it with an equals sign, such as "S = 0.6".')
        if name in pairs:
            raise InputError(f"{option} gives {name} twice.")
        pairs[name] = value
    return pairs or None


def _exact_overrides(args: argparse.Namespace) -> dict[str, Any]:
    """The values of `--set`, with the digits of each parameter that a float would round."""
    from ..symbolic import float_or_digits

    overrides = read_overrides(args)
    typed = {key.strip(): text for key, _, text in (each.partition("=") for each in args.set)}
    for key, value in overrides.items():
        if isinstance(value, float) and key.rpartition(".")[0] in ("", "parameters", "maps"):
            overrides[key] = float_or_digits(typed[key].partition("#")[0].strip())
    return overrides


def _catalog_model(model_name: str, overrides: dict[str, Any]) -> Any:
    """The name itself, or with `--set` a problem, since that is not the paper's model."""
    from .. import catalog
    from ..symbolic import Problem

    if not overrides:
        return model_name
    options = {k.removeprefix("model."): v for k, v in overrides.items() if k.startswith("model.")}
    values = {k: v for k, v in overrides.items() if not k.startswith("model.")}
    model = catalog.model(model_name, **options)
    for name in sorted(values.keys() - set(model.parameters)):
        raise InputError(
            f"--set {name}: {model_name} has no such parameter.{suggest(name, model.parameters)}"
        )
    return Problem(model, values=values, dimensions=options.get("dimensions"))
