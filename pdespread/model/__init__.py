"""Models and the language that they are written in.

`__all__` is for users who write equations in SymPy. The other names are for pdespread's own use.
"""

from typing import TYPE_CHECKING

from ..lazy import on_first_use

if TYPE_CHECKING:
    from .algebra import (
        Shield,
        derivative,
        factored,
        quotient,
        shared_factors,
        split_factors,
        terms,
    )
    from .balance import net_reactions
    from .boundaries import GRID_SIDES, Boundary, covered_sides, crossing_of
    from .calculus import along, on_an_axis, order
    from .case_origins import origins
    from .counting import definitions_in, infection_arrows, split_by_text, with_case_counters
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
    from .distant_terms import over_groups
    from .flux import KINKED, FluxForm, split_flux, transformed
    from .functions import CONDITIONS, as_condition, as_number, check_cases, check_depth
    from .grammar import COMPARISONS, Step, exact, is_name
    from .group_formulas import with_formulas
    from .group_moves import crossing_groups, feeding, moves_between_groups
    from .group_values import (
        ByGroup,
        GroupMatrix,
        is_matrix,
        parts_of,
        read_by_group,
        read_matrix,
        with_row_labels,
    )
    from .groups import Groups, check_group_use, matrix_across
    from .infections import Split, hidden_carrier, named_infections, split_rates
    from .literals import HeldConstant, HeldPower, held_if_delicate, is_sign_blind
    from .model import (
        Model,
        expressions_of,
        leaks_of,
        refuse_groups,
        solved_as_written,
        with_values,
    )
    from .name_checks import as_table, check_kernel_use, new_name
    from .numeric import Evaluator, can_evaluate, to_function
    from .parser import as_written, built, check_size, parse, parse_condition
    from .parts import EDGES, Kernel, Transition
    from .rate_terms import without_derivatives
    from .term_kinds import UndefinedSplit
    from .vectors import as_scalar, directional, keep_pairs, on_a_line, paired, split_vector
    from .vocabulary import (
        COORDINATES,
        KERNEL_VARIABLES,
        RESERVED_NAMES,
        Abs,
        Across,
        Max,
        Min,
        SpatialOperator,
        T,
        X,
        Y,
        conv,
        convT,
        edge_slope,
        grad,
        graddot,
        integral,
        lag,
        laplace,
        level_grad,
        mix,
        names_in,
        substitute,
        sum_groups,
        symbol,
    )

__all__ = ["conv", "convT", "grad", "integral", "lag", "laplace", "mix", "sum_groups"]

__getattr__, __dir__ = on_first_use(__name__)
