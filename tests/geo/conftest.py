import json

import numpy as np
import pytest


@pytest.fixture
def geotiff(tmp_path):
    """Write a GeoTIFF whose top left corner is at (west, north), and return its name."""
    rasterio = pytest.importorskip("rasterio", reason="needs the geo extra")

    def write(values, name="map.tif", west=10, north=46, size=0.02, crs="EPSG:4326", step_y=None):
        transform = rasterio.Affine(size, 0, west, 0, step_y or -size, north)
        height, width = values.shape
        with rasterio.open(
            tmp_path / name, "w", "GTiff", width, height, 1, crs, transform, "float64", -99999
        ) as file:
            file.write(np.nan_to_num(values, nan=-99999), 1)
        return name

    return write


@pytest.fixture
def geojson(tmp_path):
    """Write named polygons, each a list of rings, and return the file's name."""

    def write(polygons, name="regions.geojson", **members):
        features = [
            {
                "type": "Feature",
                "properties": {"name": label, "code": f"{index:02}"},
                "geometry": {"type": "Polygon", "coordinates": rings},
            }
            for index, (label, rings) in enumerate(polygons.items())
        ]
        document = {"type": "FeatureCollection", "features": features, **members}
        (tmp_path / name).write_text(json.dumps(document), encoding="utf-8-sig")
        return name

    return write


@pytest.fixture
def cell_at():
    """Return the index of the cell of a place that holds a longitude and latitude."""

    def find(place, lon, lat):
        corner = np.array(place.grid.axes_bounds)[:, 0]
        return tuple(((place.to_xy(lon, lat) - corner) // place.grid.discretization).astype(int))

    return find
