"""The search for peaks, which sweeps share with other studies."""

from ..peaks import Moment, Peak

__all__ = ["Moment", "Peak"]
