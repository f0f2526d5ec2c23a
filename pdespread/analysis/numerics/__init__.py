"""The numerical methods of the analysis. They work on flat vectors, and none is public."""

from .arclength import Curve, Point
from .characteristic import mode_of, rightmost_roots
from .floquet import log_multiplier, periodic_orbit
from .linear import Linear, NoConvergence, factorise
from .newton_method import newton, relax, verified
from .period_map import PeriodMap, Pulse
from .perron import PERRON_TOLERANCE, dominant_root, perron_root
from .resolvent import Resolvent
from .spectrum import Spectrum, leading, rightmost
from .steady_problem import SteadyProblem
from .totals import Totals, find_totals
