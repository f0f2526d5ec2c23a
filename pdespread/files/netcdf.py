"""Open a NetCDF file that is known to be whole, and pack an xarray `DataArray` as such a file."""

from __future__ import annotations

import base64
import io
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError

MAX_PACKED_BYTES = 2**28

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)
_MOST_ENTRIES = 100_000


@contextmanager
def open_netcdf(path: Path, content: str | None = None) -> Iterator[Any]:
    """Give a file as an xarray `Dataset` with nothing decoded. `content` is from `packed_array`."""
    import xarray as xr

    try:
        source: Any
        if content is None:
            _check_whole(path)
            # The NetCDF library takes some names for addresses, but never an absolute path.
            source, engine = path.resolve(), "netcdf4"
        else:
            unpacked = zlib.decompressobj().decompress(base64.b64decode(content), MAX_PACKED_BYTES)
            source, engine = io.BytesIO(unpacked), "scipy"
        with xr.open_dataset(source, engine=engine, decode_cf=False, cache=False) as dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, zlib.error):
        raise InputError(
            f"{path} is damaged or cut short, or is not NetCDF. Download or save it again."
        ) from None


def _check_whole(path: Path) -> None:
    """HDF5 notices that a file is cut short, but the classic formats read the rest as zeros."""
    with path.open("rb") as stream:
        start = stream.read(8)
        if start[:4] in _CLASSIC:
            stream.seek(4)
            if (promised := _classic_size(stream, start[3])) > (size := path.stat().st_size):
                raise InputError(
                    f"{path} is cut short: it has {size:,} of {promised:,} bytes. "
                    "Download or save it again."
                )
        elif start != _HDF5:
            raise InputError(f"{path} is not a NetCDF file. Download or save it again.")


def _classic_size(stream: IO[bytes], version: int) -> int:
    """Return where the data end, by the header as the NetCDF Users Guide specifies it."""
    word = 8 if version == 5 else 4

    def integer(size: int = word) -> int:
        if len(content := stream.read(size)) < size:
            raise OSError("The header is cut short.")
        return int.from_bytes(content, "big")

    def skip(size: int) -> None:
        stream.seek(min(size + -size % 4, 2**40), io.SEEK_CUR)

    def named_entries() -> Iterator[None]:
        integer(4)
        for _ in range(min(integer(), _MOST_ENTRIES)):
            skip(integer())
            yield

    def skip_attributes() -> None:
        for _ in named_entries():
            skip(_TYPE_BYTES[integer(4)] * integer())

    records, lengths = integer(), [integer() for _ in named_entries()]
    skip_attributes()
    fixed, repeated = [0], []
    for _ in named_entries():
        shape = [lengths[integer()] for _ in range(integer())]
        skip_attributes()
        size = _TYPE_BYTES[integer(4)] * math.prod(filter(None, shape))
        integer()
        start = integer(4 if version == 1 else 8)
        if shape[:1] == [0]:
            repeated.append((start + size, size))
        else:
            fixed.append(start + size)
    stride = sum(size + -size % 4 * (len(repeated) > 1) for _, size in repeated)
    return max(fixed + [end + (records - 1) * stride for end, _ in repeated if records])


def packed_array(array: Any) -> dict[str, str]:
    """Return a `DataArray` as a file's name and its content in text.

    A scenario that holds it can then be saved, stored with a result, and compared, like any other.
    """
    import xarray as xr

    name = "array" if array.name is None else str(array.name)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise InputError(f"The DataArray '{name}' must hold real numbers along x, or x and y.")
    if 8 * array.size > MAX_PACKED_BYTES - 2**20:
        raise InputError(
            f"The DataArray '{name}' has {array.size:,} values, and the limit is "
            f"{(MAX_PACKED_BYTES - 2**20) // 8:,}. Save it with to_netcdf, and name the file."
        )

    def variable(source: Any) -> Any:
        attributes = {
            str(key): value if isinstance(value, str) else np.asarray(value, float)
            for key, value in source.attrs.items()
            if isinstance(value, str) or _is_numbers(value)
        }
        if mapping := source.encoding.get("grid_mapping"):
            attributes["grid_mapping"] = mapping
        values, encoding = source.values, {"_FillValue": None, "dtype": "float64"}
        if values.dtype.kind in "biuf":
            if attributes.pop("_Unsigned", "") == "true" and values.dtype.kind == "i":
                raise InputError(f"Decode the DataArray '{name}' first, with xarray.decode_cf.")
            values, encoding = values.astype("f4" if values.dtype == "f4" else "f8"), {}
        return xr.Variable(tuple(map(str, source.dims)), values, attributes, encoding)

    coordinates = {
        str(key): variable(each)
        for key, each in array.coords.items()
        if each.ndim < 2 and (each.dtype.kind in "iufMm" or hasattr(each.values.flat[0], "year"))
    }
    for key in array.dims:
        if all(isinstance(label, str) for label in array[key].values):
            coordinates[str(key)] = xr.Variable(str(key), np.array(array[key].values, str))
    if by_pixel := [str(key) for key, each in array.coords.items() if each.ndim > 1]:
        array = array.assign_attrs(pixel_coordinates=" ".join(by_pixel))
    stored = name if name.isascii() and name.isidentifier() and name not in coordinates else "array"
    content = xr.Dataset({stored: variable(array)}, coordinates).to_netcdf(engine="scipy")
    return {"file": f"<{stored}>.nc", "content": base64.b64encode(zlib.compress(content)).decode()}


def _is_numbers(value: Any) -> bool:
    items = np.array(value, dtype=object, ndmin=1)
    return items.ndim == 1 and items.size > 0 and all(isinstance(v, Real) for v in items)
