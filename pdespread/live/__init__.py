"""Change a scenario while it runs: from a script with `Session`, or in a window with `show`."""

from typing import TYPE_CHECKING

from ..lazy import on_first_use

if TYPE_CHECKING:
    from .launch import check_display, show
    from .session import SANDBOX, Session
    from .window import run_window

__all__ = ["Session", "show"]

__getattr__, __dir__ = on_first_use(__name__)
