"""`pdespread plot`: figures, movies and exports from a stored run."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files import check_new, claim
from .common import add_group_arguments, listed

if TYPE_CHECKING:
    from ..result import Result

_KINDS = {
    **dict.fromkeys((".png", ".pdf", ".svg", ".jpg", ".jpeg"), "figure"),
    **dict.fromkeys((".gif", ".mp4"), "movie"),
    ".csv": "table",
    **dict.fromkeys((".tif", ".tiff"), "GeoTIFF"),
}
_OF_REGIONS = {"figure": "choropleth", "table": "table of regions"}
_APPLIES_TO = {
    "compartments": ("figure", "movie", "GeoTIFF", *_OF_REGIONS.values()),
    "time": ("figure", "GeoTIFF", *_OF_REGIONS.values()),
    "log": ("figure", "movie", "choropleth"),
    "fps": ("movie",),
    "max_frames": ("movie",),
    "by_region": ("table",),
    "arrival": ("GeoTIFF", *_OF_REGIONS.values()),
}
_EXAMPLES = """\
examples:
  pdespread plot run.nc                                the overview, as run.png
  pdespread plot run.nc --out run.gif --out totals.csv
  pdespread plot run.nc --out day90.png --time 90 --compartments I R
  pdespread plot run.nc --out regions.csv --by-region
  pdespread plot run.nc --regions --out regions.png --out measures.csv
  pdespread plot run.nc --out arrival.tif --arrival 0.01
  pdespread plot run.nc --by age --group vaccinated --out ages.png --out ages.csv
"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "plot",
        help="draw, animate or export a stored run",
        description="Draw, animate or export a run that `pdespread run --out` stored.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("run", type=Path, metavar="RUN.nc", help="the stored run")
    add(
        "-o",
        "--out",
        type=Path,
        action="append",
        metavar="FILE",
        help="a figure (.png .pdf .svg .jpg), a movie (.gif .mp4), totals and incidence (.csv) or "
        "maps (.tif); repeatable; by default RUN.png",
    )
    add("--compartments", nargs="+", metavar="NAME", help="show only these")
    add("--time", metavar="T", help="show the frame stored at this time or date")
    add(
        "--log",
        action=argparse.BooleanOptionalAction,
        help="logarithmic densities; by default, where the population spans decades",
    )
    add("--fps", type=float, help="frames a second in a movie (12)")
    add("--max-frames", type=int, metavar="N", help="thin a movie to this many frames (200)")
    add("--by-region", action="store_true", default=None, help="a CSV row per region and time")
    add(
        "--regions",
        nargs="*",
        metavar="COLUMN",
        help="give each region one CSV row, and one colour in a figure: its totals, incidence, "
        "peak and arrival time, or the columns named, such as attack_rate",
    )
    add(
        "--arrival",
        type=float,
        metavar="SHARE",
        help="put in the GeoTIFF the time when this share of each cell is first infected; with "
        "--regions, the share that marks an arrival (0.01)",
    )
    add_group_arguments(parser)
    add("--force", action="store_true", help="replace existing files")
    parser.set_defaults(handler=handle)


def handle(args: argparse.Namespace) -> int:
    from ..result import open_result

    result = open_result(args.run)
    result = result if args.group is None else result.select(args.group)
    outputs = {path: _kind(path, args) for path in args.out or [args.run.with_suffix(".png")]}
    with claim(*outputs):
        _check(result, outputs, args)
        for path, kind in outputs.items():
            _write(result, path, kind, args)
            print(f"Wrote {path}")
    return 0


def _check(result: Result, outputs: dict[Path, str], args: argparse.Namespace) -> None:
    """Refuse all that can be foreseen before the first file is written."""
    from ..plotting import FPS, check_choropleth, check_group_count, check_movie
    from ..result import check_geotiff

    for option, kinds in _APPLIES_TO.items():
        if getattr(args, option) is not None and not set(kinds) & set(outputs.values()):
            flag = "--" + option.replace("_", "-")
            plain = [kind for kind in kinds if kind not in _OF_REGIONS.values()]
            if args.regions is not None:
                raise InputError(f"{flag} does not apply to these outputs with --regions.")
            raise InputError(f"{flag} applies to a {' or a '.join(plain)}, and --out names none.")
    parts = result.split(listed(args.by) or ())
    for path, kind in outputs.items():
        if kind in ("figure", "movie", "choropleth"):
            check_group_count(len(parts))
        if check_new(path, args.force).resolve() == result.path:
            raise InputError(f"{path} is the stored run itself. Choose another name.")
        if kind == "movie":
            check_movie(path, FPS if args.fps is None else args.fps, args.force)
        elif kind == "GeoTIFF":
            check_geotiff(result.grid)
        elif kind == "choropleth":
            check_choropleth(result.grid)
    result.field(result.compartments[0], args.time)


def _kind(path: Path, args: argparse.Namespace) -> str:
    if path.suffix.lower() not in _KINDS:
        raise InputError(f"{path}: the name of an output must end in one of {', '.join(_KINDS)}.")
    kind = _KINDS[path.suffix.lower()]
    if args.regions is not None and kind not in _OF_REGIONS:
        raise InputError(f"{path}: --regions makes a figure or a CSV table, and not a {kind}.")
    return kind if args.regions is None else _OF_REGIONS[kind]


def _write(result: Result, path: Path, kind: str, args: argparse.Namespace) -> None:
    names = listed(args.compartments)
    common: Any = {"force": args.force, "by": listed(args.by)}
    if args.regions is not None:
        chosen = {"columns": listed(args.regions), "compartments": names, "time": args.time}
        chosen |= {} if args.arrival is None else {"share": args.arrival}
        if kind == "choropleth":
            result.plot_regions(path, log=bool(args.log), **common, **chosen)
        else:
            result.region_table(path, **common, **chosen)
    elif kind == "figure":
        result.plot(path, compartments=names, time=args.time, log=args.log, **common)
    elif kind == "movie":
        given = {"fps": args.fps, "max_frames": args.max_frames}
        options = {key: value for key, value in given.items() if value is not None}
        result.animate(path, compartments=names, log=args.log, **common, **options)
    elif kind == "table":
        result.to_csv(path, by_region=bool(args.by_region), **common)
    elif args.arrival is None:
        result.to_geotiff(path, names, time=args.time, **common)
    else:
        bands = {
            "arrival time" + f" [{label}]" * bool(label): part.arrival_time(
                names, share=args.arrival
            )
            for label, part in result.split(common["by"] or ()).items()
        }
        result.to_geotiff(path, bands, time=args.time, force=args.force)
