"""The window. Only this package imports Qt."""

# pyqtgraph takes whichever binding of Qt has been imported before it.
import PySide6.QtWidgets

from .application import run_window
from .main import Window
