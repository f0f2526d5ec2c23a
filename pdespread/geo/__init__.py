"""Real places: population maps, countries, and the regions and roads on them."""

from .geometry import overlaps_adding
from .locations import locate
from .maps import read_map, read_map_series
from .place import Place
from .place_loading import GRID_KEYS, load_place
from .regions import joint_weights, named_regions, pixel_weights, region_weights
from .shapes import joined_where_they_overlap
from .subgrid import Subgrid
