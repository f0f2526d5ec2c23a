"""Building blocks for numba code: pointers, vectorised functions, a disk cache and threads."""

from .caching import inlined_source
from .decorators import cached_jit, check_enabled, entry, inline, kernel
from .mixing import mix_lines, mixing_blocks
from .pointers import (
    aligned_stack,
    call,
    call_for_float,
    from_bits,
    no_overlap,
    pointer,
    shift,
    to_bits,
)
from .threads import parallel_region
from .vector_math import (
    NEGLIGIBLE,
    SERIES_BELOW,
    exp,
    fitted,
    fitted_by_diffusion,
    fitted_by_drift,
    log,
    power,
    ratio,
    tanh,
    upwind,
)
