"""Figures and animations. Only the colours are public; the rest serves `Result` and trackers."""

from typing import TYPE_CHECKING

from ..lazy import on_first_use

if TYPE_CHECKING:
    from .borders import Borders, caption, draw_coast
    from .by_group import GroupFigure, Panel, check_group_count
    from .choropleth import RegionMap, check_choropleth, draw_choropleths
    from .dashboard import DashboardFigure, usual_fields
    from .figure_files import add_caption, check_picture, drawing, new_figure, plain, save_figure
    from .movie import DPI, FPS, MovieFile, check_movie
    from .overview import Arrival, draw_overview
    from .panels import add_colour_bar, density_label, draw_curves, draw_map, tidy
    from .scales import Scale, round_up, wants_log
    from .scene import Area, Names, Scene, position
    from .series import Series
    from .style import EMPTY, SEA, colormap, colour

__all__ = ["colormap", "colour"]

__getattr__, __dir__ = on_first_use(__name__)
