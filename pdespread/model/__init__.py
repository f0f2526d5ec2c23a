"""Models and the language that they are written in.

`__all__` is for users who write equations in SymPy. The other names are for pdespread's own use.
"""

from .algebra import Shield, derivative, factored, shared_factors, split_factors, terms
from .balance import net_reactions
from .case_origins import origins
from .diffusion_matrix import (
    LARGEST_CONDITION,
    DiffusionMatrix,
    as_printed,
    cancelled,
    find_diffusion_matrix,
    grad_n,
    ill_posed_conditions,
    inequality,
)
from .flux import KINKED, FluxForm, split_flux
from .functions import CONDITIONS, as_number, check_cases
from .grammar import exact, is_name
from .infections import Split, hidden_carrier, named_infections, split_rates
from .model import Model, expressions_of
from .name_checks import as_table, check_kernel_use, new_name
from .numeric import Evaluator, to_function
from .parser import check_size, parse, parse_condition
from .parts import EDGES, Kernel, Transition
from .rate_terms import without_derivatives
from .sorting import UndefinedSplit
from .vectors import as_scalar, split_vector
from .vocabulary import (
    COORDINATES,
    KERNEL_VARIABLES,
    RESERVED_NAMES,
    Abs,
    SpatialOperator,
    T,
    X,
    Y,
    conv,
    convT,
    grad,
    graddot,
    laplace,
    names_in,
    symbol,
)

__all__ = ["conv", "convT", "grad", "laplace"]
