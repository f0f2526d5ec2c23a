"""From a model to kernels: discretise, emit source, and keep it compiled on disk. Internal."""

from typing import TYPE_CHECKING

from ..lazy import on_first_use

if TYPE_CHECKING:
    from .delay_jacobian import cut_jacobian
    from .delays import delays_of, overdrawn, refuse_delays
    from .discrete import Discretisation, Formula
    from .edge_checks import check_boundaries
    from .emit_implicit import BEFORE, IN_CELL, ImplicitWriter
    from .emit_rate import ROW_KINDS
    from .emit_screen import screen_kernel
    from .emit_turns import mixing_turns
    from .fine_faces import FACES
    from .guards import check_signs, needs_watching, violation
    from .jacobian import local_jacobian, whole_jacobian
    from .kernel import CompiledKernel, rate_constants, rate_kernel
    from .layout import LANES, address, aligned_zeros, padded
    from .mixing import matrix_terms
    from .probing import probe
    from .reference_rate import numpy_rate, reaction_rate
    from .settings import UNCHANGED, Settings
    from .states import as_array, as_fields, build_state, read_state
    from .stencils import even_sample
    from .stiffness import Stiffness, find_stiffness
    from .system import System
    from .travel import with_travel
    from .unresolved_jumps import warn_of_jumps
    from .values import (
        Value,
        circular_definition,
        evaluate,
        locate,
        long_chain,
        notation_hint,
        read_value,
        sentence,
    )

__getattr__, __dir__ = on_first_use(__name__)
