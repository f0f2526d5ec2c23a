"""Read pictures as levels of grey, or as the pixels that have one colour."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .rasters import check_pixels

IMAGE_SUFFIXES = (".png",)

_GREY_TOLERANCE = 8
_COLOUR_TOLERANCE = 24


def _pixels(path: Path) -> tuple[np.ndarray, int]:
    """Return red, green, blue and opacity, and the level that means white."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(path, formats=["PNG"]) as image:
                check_pixels(image.width * image.height, path)
                if not image.mode.startswith("I"):
                    return np.asarray(image.convert("RGBA")), 255
                grey = np.asarray(image).astype(np.uint16)
                opacity = np.where(grey == image.info.get("transparency", -1), 0, 65535)
                return np.stack([grey, grey, grey, opacity.astype(np.uint16)], axis=-1), 65535
    except Image.DecompressionBombError:
        raise InputError(f"{path} has too many pixels to read. Make it smaller.") from None
    except (OSError, SyntaxError):
        raise InputError(f"{path} is not a PNG picture, or it is damaged.") from None


def grey_levels(path: Path, *, skip_colours: bool = False) -> tuple[np.ndarray, int]:
    """Return shades from 0 (black) to 1 (white), NaN if transparent, and white's stored level.

    A pixel in colour is an error, or with `skip_colours` is NaN.
    """
    pixels, white = _pixels(path)
    colour, opaque = pixels[..., :3], pixels[..., 3] > white / 2
    is_grey = np.ptp(colour, axis=-1) <= _GREY_TOLERANCE
    if not (skip_colours or is_grey[opaque].all()):
        raise InputError(
            f"{path} is in colour, and colours have no order. Save it in grey, or choose a region "
            f"by its colour: match = {{ colour = ... }}. It has {_commonest(colour[opaque])}."
        )
    return np.where(opaque & is_grey, colour.mean(axis=-1) / white, np.nan), white


def coloured(path: Path, colours: Any) -> np.ndarray:
    """Return 1 where the picture has one of `colours`, such as '#ff0000' or 'red', else 0."""
    from PIL import ImageColor

    pixels, white = _pixels(path)
    colour, opaque = pixels[..., :3] // (white // 255), pixels[..., 3] > white / 2
    chosen = np.zeros(opaque.shape, bool)
    for name in colours if isinstance(colours, list) else [colours]:
        try:
            wanted = np.array(ImageColor.getrgb(str(name))[:3], dtype=np.int16)
        except ValueError:
            raise InputError(f"{name!r} is not a colour. Write it as '#ff0000' or 'red'.") from None
        same = opaque & (np.abs(colour - wanted).max(axis=-1) <= _COLOUR_TOLERANCE)
        if not same.any():
            raise InputError(f"{path} has no pixel in {name}. It has {_commonest(colour[opaque])}.")
        chosen |= same
    return chosen.astype(float)


def _commonest(colours: np.ndarray) -> str:
    codes, counts = np.unique(colours.astype(int) @ [65536, 256, 1], return_counts=True)
    return ", ".join(f"'#{code:06x}'" for code in codes[np.argsort(-counts)[:6]]) or "no colour"
