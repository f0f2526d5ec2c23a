"""Read Shapefiles and GeoPackages, zipped or not, through pyogrio.

GDAL never sees a name that a user wrote, since it would take some for addresses, and would open
whatever lies beside the file. It gets a copy under a fixed name, once the content has been checked.
"""

from __future__ import annotations

import codecs
import re
import shutil
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ..errors import InputError, PdespreadWarning, require
from ..files import check_archive, check_file, read_text
from .geojson import JSON_SUFFIXES, Layer, choose_layer, read_json
from .geometry import parts_of
from .options import Options
from .projection import LONLAT, parse_crs
from .shapefile_checks import check_shapefile, damaged
from .shapes import Shape

MAX_BYTES = 2**30

_PARTS = {".shp": (".shp", ".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg", ".gpkg-wal")}
_SQLITE = b"SQLite format 3\0"
_PLAIN_TABLE = re.compile(r"\s*CREATE\s+TABLE\s", re.IGNORECASE)
_SPATIAL_INDEX = re.compile(
    r"""CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+) USING rtree\s*\(""", re.IGNORECASE
)
_NO_CODE_PAGE = (0, 0x57)  # In a .dbf header, 0x57 is "that of the computer that wrote this".


def read_gis_file(path: Path, options: Options) -> Layer:
    """Read a `.shp`, a `.gpkg`, or a `.zip` that holds such files or GeoJSON."""
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix.lower() == ".zip":
            copy, options = _unpacked(path, options, Path(folder))
        else:
            names = [other.name for other in path.parent.iterdir() if other.is_file()]
            copy = _copied(
                path.name,
                names,
                lambda name: check_file(path.with_name(name), MAX_BYTES).open("rb"),
                Path(folder),
            )
            if copy.suffix == ".shp":
                choose_layer([path.stem], options, path)
        try:
            if copy.suffix in JSON_SUFFIXES:
                return read_json(copy, options)
            return (_shapefile if copy.suffix == ".shp" else _geopackage)(copy, options, path)
        except InputError as error:
            error.args = (str(error).replace(str(copy), str(path)),)
            raise


def _unpacked(path: Path, options: Options, folder: Path) -> tuple[Path, Options]:
    """Unpack one dataset. `layer` chooses among several, or else within the only one."""
    names = [PurePosixPath(name) for name in check_archive(path, limit=MAX_BYTES)]
    names = [name for name in names if not name.name.startswith("._")]  # macOS adds these
    kinds = ((".shp",), (".gpkg",), JSON_SUFFIXES)
    groups = ([name for name in names if name.suffix.lower() in kind] for kind in kinds)
    if not (found := next(filter(None, groups), [])):
        raise InputError(f"{path} holds no Shapefile, GeoPackage or GeoJSON. Unpack it first.")
    layers = {name.stem: name for name in found}
    if len(layers) < len(found):
        layers = {str(name.with_suffix("")): name for name in found}
    chosen = found[0]
    if len(found) > 1 or chosen.suffix.lower() == ".shp":
        chosen = layers[choose_layer(layers, options, path)]
        options = {key: value for key, value in options.items() if key != "layer"}
    with zipfile.ZipFile(path) as archive:
        stored = {str(PurePosixPath(name)): name for name in archive.namelist()}
        copy = _copied(str(chosen), stored, lambda name: archive.open(stored[name]), folder)
    return copy, options


def _copied(
    main: str, names: Iterable[str], open_file: Callable[[str], IO[bytes]], folder: Path
) -> Path:
    """Copy a file and its sidecars, in whatever letter case, to names in lower case."""
    stem, suffix = main.rpartition(".")[0], "." + main.rpartition(".")[2].lower()
    for part in _PARTS.get(suffix, (suffix,)):
        alike = [name for name in names if name.lower() == (stem + part).lower()]
        for name in sorted(alike, key=lambda name: (name != main, not name.startswith(stem)))[:1]:
            try:
                with open_file(name) as source, (folder / f"layer{part}").open("wb") as target:
                    shutil.copyfileobj(source, target)
            except OSError as error:
                raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    return folder / f"layer{suffix}"


def _through_gdal(copy: Path, path: Path, **options: Any) -> tuple[Any, ...]:
    """Return the description, the row numbers, the geometries and the columns of a layer."""
    pyogrio = require("pyogrio", "geo")
    import shapely

    errors = pyogrio.errors
    try:
        with warnings.catch_warnings():
            # GDAL's remarks name the copy. What it fails to read is found by counting instead.
            warnings.simplefilter("ignore")
            meta, rows, stored, values = pyogrio.raw.read(
                copy, force_2d=True, return_fids=True, datetime_as_string=True, **options
            )
            geometries = shapely.from_wkb(stored, on_invalid="fix")
    except (errors.DataSourceError, errors.DataLayerError, shapely.errors.ShapelyError):
        raise damaged(path, "GDAL cannot read it") from None
    except UnicodeDecodeError:
        raise damaged(path, "its text is not in the encoding that it states") from None
    columns = dict(zip(map(str, meta["fields"]), map(_plain_values, values), strict=True))
    return meta, rows, geometries, columns


def _plain_values(column: np.ndarray) -> list[Any]:
    """Whole numbers come as floats from a column with gaps, or from a Shapefile's wide fields."""
    values = column.tolist()
    if column.dtype.kind != "f":
        return values
    return [None if v != v else int(v) if v.is_integer() else v for v in values]


def _layer(geometries: np.ndarray, columns: dict[str, list[Any]], crs: str | None) -> Layer:
    features = [
        ({name: values[row] for name, values in columns.items()}, Shape(*parts_of(geometry)))
        for row, geometry in enumerate(geometries)
    ]
    return Layer(features, crs)


def _shapefile(copy: Path, options: Options, path: Path) -> Layer:
    import shapely

    boxes, deleted, code_page = check_shapefile(copy, path)
    encoding = _encoding(copy.with_suffix(".cpg"), options, path)
    copy.with_suffix(".cpg").unlink(missing_ok=True)
    crs = _projection(copy.with_suffix(".prj"), options, path)
    copy.with_suffix(".prj").unlink(missing_ok=True)
    # Latin-1 keeps every byte, so the text can be decoded afterwards.
    _, rows, geometries, columns = _through_gdal(copy, path, encoding="ISO-8859-1")
    if len(rows) != len(boxes) - deleted:
        raise damaged(path, f"{len(rows):,} of its {len(boxes) - deleted:,} features can be read")
    listed, found = boxes[rows], shapely.bounds(geometries)
    slack = 0.01 * (listed[:, 2:] - listed[:, :2]) + 1e-5 * np.abs(listed[:, 2:])
    inside = (found[:, :2] >= listed[:, :2] - slack) & (found[:, 2:] <= listed[:, 2:] + slack)
    if (wrong := ~inside.all(axis=1) & ~np.isnan(listed[:, 0])).any():
        raise damaged(path, f"feature {rows[wrong][0] + 1:,} is not where its record says")
    try:
        columns = _decoded(columns, encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"The text of {path} is not {encoding}. Name its encoding, as in "
                "encoding = 'cp1252'."
            ) from None
        if code_page not in _NO_CODE_PAGE:
            columns = _through_gdal(copy, path)[3]
        else:
            columns = _decoded(columns, "cp1252", "replace")
            words = (str(word) for name, values in columns.items() for word in (name, *values))
            warnings.warn(
                f"{path} has no .cpg file and is not UTF-8, so it was read as Windows-1252, which "
                f"gives {next(word for word in words if not word.isascii())!r}. If that is wrong, "
                "name its encoding, as in encoding = 'cp1251'.",
                PdespreadWarning,
                stacklevel=2,
            )
    return _layer(geometries, columns, crs)


def _decoded(columns: dict[str, list[Any]], encoding: str, errors: str = "strict") -> Any:
    def decode(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        # A field of fixed width may end in the middle of a letter, which this decoder holds back.
        content = value.encode("latin-1")
        return codecs.getincrementaldecoder(encoding)(errors).decode(content, len(content) < 80)

    return {decode(name): list(map(decode, values)) for name, values in columns.items()}


def _encoding(sidecar: Path, options: Options, path: Path) -> str | None:
    """A .cpg file holds a name such as UTF-8, or a number such as 1252, ANSI 1251 or 88591."""
    stated = read_text(sidecar).strip() if sidecar.exists() and "encoding" not in options else ""
    if not (name := str(options.get("encoding", stated))) or name.lower() == "system":
        return None
    code = re.sub(r"^(?:ANSI |OEM )?(?=\d+$)", "cp", re.sub(r"^(?:ISO.?)?8859-?", "iso8859-", name))
    try:
        b"a".decode(code := code.replace("cp65001", "utf-8"), "ignore")
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: unknown encoding {name[:40]!r}. Name one, as in encoding = 'cp1252'."
        ) from None
    return code


def _projection(sidecar: Path, options: Options, path: Path) -> str | None:
    if not sidecar.exists() or "crs" in options or options.get("lonlat") is False:
        return None
    require("pyproj", "geo")
    try:
        text = read_text(sidecar).strip()
        is_lonlat = not text or parse_crs(text).equals("EPSG:4326", ignore_axis_order=True)
    except InputError:
        raise InputError(
            f"The .prj file of {path} holds no known coordinate system. Name the system "
            "yourself, as in crs = 'EPSG:32632'."
        ) from None
    return LONLAT if is_lonlat else text


def _geopackage(copy: Path, options: Options, path: Path) -> Layer:
    with copy.open("rb") as stream:
        header = stream.read(100)
    if not header.startswith(_SQLITE):
        raise InputError(f"{path} is not a GeoPackage. Export it again.")
    if copy.stat().st_size % 512:  # SQLite would fill the rest of the last page with zeros.
        raise damaged(path, "it ends in the middle of a page")
    try:
        with closing(sqlite3.connect(copy, isolation_level=None)) as database:
            layer, system, drawn = _checked_layer(database, options, path)
    except (sqlite3.Error, UnicodeDecodeError, TypeError) as error:
        raise damaged(path, f"SQLite says '{error}'") from None
    meta, _, geometries, columns = _through_gdal(copy, path, layer=layer)
    if (found := sum(geometry is not None for geometry in geometries)) != drawn:
        raise damaged(path, f"{found:,} of its {drawn:,} features can be read")
    # The standard keeps 0 and −1 for systems that are not defined, and GDAL adds 99999.
    return _layer(geometries, columns, None if system in (0, -1, 99999) else meta["crs"])


def _checked_layer(database: Any, options: Options, path: Path) -> tuple[str, int, int]:
    """Return a layer's name and system, and the number of its geometries.

    Views and virtual tables are queries that can draw on other files, so GDAL is left none.
    """

    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    schema = database.execute("SELECT type, name, sql FROM sqlite_master").fetchall()
    for _, name, sql in (entry for entry in schema if entry[0] == "table"):
        if not (_PLAIN_TABLE.match(sql) or _SPATIAL_INDEX.match(sql)):
            raise InputError(
                f"{path} has the virtual table '{name}', which may point to other sources. "
                "Export the layer that you need to a file of its own."
            )
    views = [name for kind, name, _ in schema if kind == "view"]
    for name in views:
        database.execute(f"DROP VIEW {quoted(name)}")
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(verdict.splitlines()[-1])
    query = "SELECT table_name, column_name, srs_id, geometry_type_name FROM gpkg_geometry_columns"
    layers = {name: rest for name, *rest in database.execute(query) if "POINT" not in rest[2]}
    if (layer := choose_layer(layers, options, path)) in views:
        raise InputError(f"{path}: the layer '{layer}' is a view. Export it as a table.")
    column, system, _ = layers[layer]
    counts = database.execute(f"SELECT count({quoted(column)}) FROM {quoted(layer)}")
    return layer, system, counts.fetchone()[0]
