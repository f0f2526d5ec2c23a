"""A generated module, compiled when it is first needed."""

from __future__ import annotations

from functools import cached_property
from types import ModuleType

import numpy as np

from .discrete import Discretisation
from .emit_rate import emit_rate
from .generated_modules import load_module
from .loops import ModuleWriter
from .system import System


class CompiledKernel:
    """Generated source, with the table that computes its run-time constants."""

    def __init__(self, writer: ModuleWriter) -> None:
        self.source, self.constants = writer.finish()
        self.hoister = writer.hoister

    @cached_property
    def module(self) -> ModuleType:
        """The compiled functions."""
        return load_module(self.source)


def rate_kernel(scheme: Discretisation) -> CompiledKernel:
    """Return the kernel for the rate of change. Call it through `scheme.once`."""
    return CompiledKernel(emit_rate(scheme))


def rate_constants(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Return the scalars and arrays of the rate kernel. Call it through `system.once`."""
    return system.scheme.once(rate_kernel).constants.fill(system)
