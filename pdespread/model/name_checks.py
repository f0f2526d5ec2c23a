"""Checks on the names that a model is built from."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sympy

from ..errors import InputError, suggest
from .grammar import is_name
from .vocabulary import RESERVED_NAMES, conv, convT, names_in


def new_name(given: Any, what: str) -> str:
    """Return the name of something that a user defines."""
    name = given.name if isinstance(given, sympy.Symbol) else given
    if not is_name(name):
        raise InputError(
            f"{name!r} cannot name {what}. Start with a letter, then use letters, digits and '_'."
        )
    if name in RESERVED_NAMES:
        raise InputError(f"'{name}' cannot name {what}: expressions reserve it. Choose another.")
    return name


def name_list(given: Any, what: str, among: Collection[str] | None = None) -> tuple[str, ...]:
    """Return a list of distinct compartment names, all of them `among` the known ones."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f'{what} must be a list of names, such as ["S", "I"].')
    names = tuple(new_name(name, "a compartment") for name in given)
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{what} lists '{name}' twice.")
        if among is not None and name not in among:
            raise InputError(
                f"{what} names '{name}', which is not a compartment.{suggest(name, among)}"
            )
    return names


def as_table(given: Any, what: str) -> Mapping[Any, Any]:
    """Return a mapping, which is empty for None."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{what} must be a table (a dict), not {type(given).__name__}.")
    return given or {}


def check_kernel_use(expression: sympy.Basic, kernels: Collection[str], what: str) -> None:
    """Every conv must name a kernel, and no kernel may stand as a number."""
    integrals = (conv, convT)
    for integral in expression.atoms(*integrals):
        name = str(integral.args[0])
        if name not in kernels:
            raise InputError(
                f"In {what}, '{name}' is not a kernel."
                + (suggest(name, kernels) or " Define it under kernels.")
            )
    bare = expression.replace(lambda node: isinstance(node, integrals), lambda node: node.args[1])
    for name in sorted(names_in(bare) & set(kernels)):
        raise InputError(f"In {what}, the kernel '{name}' can stand only in conv({name}, ...).")
