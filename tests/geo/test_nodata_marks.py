"""Each map has 50 pixels of land with 100 people each, and 50 of sea."""

import numpy as np
import pde
import pytest
from PIL import Image

from pdespread import InputError, PdespreadWarning
from pdespread.geo import load_place, region_weights

pytestmark = pytest.mark.filterwarnings("error::pdespread.PdespreadWarning")
LOWEST = float(np.finfo("float32").min)


def pixels(land, sea, kind):
    return np.where(np.arange(100).reshape(10, 10) % 10 < 5, land, sea).astype(kind)


@pytest.fixture
def people(tmp_path):
    def count(file, **options):
        place = load_place({"population": {"file": file, **options}, "cell_km": 1}, tmp_path)
        return place.population.sum()

    return count


@pytest.fixture
def packed(tmp_path):
    rasterio = pytest.importorskip("rasterio", reason="needs the geo extra")

    def write(kind, sea, scale=1, offset=0, declared=None):
        where = "EPSG:4326", rasterio.Affine(0.02, 0, 10, 0, -0.02, 46)
        with rasterio.open(
            tmp_path / "a.tif", "w", "GTiff", 10, 10, 1, *where, kind, declared
        ) as f:
            f.write(pixels(round((100 - offset) / scale), sea, kind), 1)
            f.scales, f.offsets = [scale], [offset]
        return "a.tif"

    return write


@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize(
    ("kind", "sea", "mark", "scale", "offset"),
    [
        ("uint16", 65535, 65535, 0.1, 0),
        ("int16", -9999, -9999, 0.01, 200),
        ("uint8", 0, 0, 1, 40),
        ("uint8", 100, 100, 5, 0),  # The land's value is the sea's stored number.
        ("int32", 2**31 - 1, 2**31 - 1, 1, 100 - (2**31 - 2)),  # The land is stored as one less.
        ("float32", -999.9, -999.9, 2, 0),
        ("float32", LOWEST, -3.40282e38, 10, 0),
        ("float32", LOWEST, -3.4e38, 1, 0),
        ("float64", np.finfo(float).min, -1.79e308, 10, 0),
    ],
)
def test_a_geotiffs_mark_is_a_stored_number(
    people, packed, kind, sea, mark, scale, offset, is_declared
):
    file = packed(kind, sea, scale, offset, mark if is_declared else None)
    assert people(file, nodata=mark) == pytest.approx(5000)
    if is_declared:
        assert people(file) == pytest.approx(5000)


def test_messages_offer_the_stored_number(people, packed):
    file = packed("uint16", 65535, 0.1)
    with pytest.warns(PdespreadWarning, match="nodata = 65535 "):
        people(file)
    with pytest.warns(PdespreadWarning, match=r"nodata = 65535\."):
        assert people(file, nodata=6553.5) == pytest.approx(5000)
    with pytest.raises(InputError, match="nodata = -9999 "):
        people(packed("int16", -9999, 0.1))
    with pytest.warns(PdespreadWarning, match="nodata = -9999 "):
        people(packed("int16", -9999, 0.01, 100))


def test_other_formats(people, tmp_path):
    np.save(tmp_path / "half.npy", pixels(100, 9999, "float16"))
    assert people("half.npy", nodata=9999) == pytest.approx(5000)
    np.savetxt(tmp_path / "a.csv", pixels(100, LOWEST, float), delimiter=",")
    assert people("a.csv", nodata=-3.40282e38) == pytest.approx(5000)
    header = "ncols 10\nnrows 10\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -3.40282e+38"
    np.savetxt(tmp_path / "a.asc", pixels(100, LOWEST, float), header=header, comments="")
    assert people("a.asc", pixel_km=1) == pytest.approx(5000)


def test_a_pictures_mark_is_a_value_or_else_a_grey_level(people, tmp_path):
    Image.fromarray(pixels(50, 255, "uint8")).save(tmp_path / "a.png")
    for mark in (255, 510):
        assert people("a.png", range=[0, 510], nodata=mark) == pytest.approx(5000)
    with pytest.warns(PdespreadWarning, match="grey level 50"):
        people("a.png", range=[0, 255 * 5.1], nodata=255)


@pytest.mark.parametrize(
    "options",
    [
        {"nodata": 255},
        {"nodata": 1},
        {"nodata": 10, "range": [0, 10]},
        {"nodata": 255, "match": {"colour": ["white", "#c8c8c8"]}},
    ],
)
def test_a_marked_pixel_of_a_picture_is_in_no_region(tmp_path, options):
    first = [255, 0, 0] if "match" in options else [0, 0, 0]
    row = np.array([first, [200] * 3, [255] * 3], "uint8")
    Image.fromarray(np.stack([row, row])).save(tmp_path / "a.png")
    weights = region_weights({"file": "a.png", **options}, pde.UnitGrid([3, 2]), None, tmp_path)
    assert weights.tolist() == [[0, 0], [1, 1], [0, 0]]
