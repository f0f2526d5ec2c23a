"""Evaluate the logarithm of a kernel far past the point where the kernel itself underflows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import sympy

from ...model import to_function

Points = Mapping[sympy.Symbol, np.ndarray]


def signed_log(node: sympy.Basic, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Return the sign of an expression and the logarithm of its size, at each point."""
    with np.errstate(all="ignore"):
        if isinstance(node, sympy.exp):
            exponent = _value(node.args[0], points)
            return np.ones_like(exponent), exponent
        if isinstance(node, sympy.cosh):
            argument = _value(node.args[0], points)
            return np.ones_like(argument), np.logaddexp(argument, -argument) - np.log(2)
        if node.is_Pow and node.exp.is_number:
            sign, size = signed_log(node.base, points)
            return np.where(sign == 0, 1, sign) ** float(node.exp), float(node.exp) * size
        if isinstance(node, sympy.Piecewise):
            conditions = [_value(when, points) != 0 for _, when in node.args]
            signs, sizes = _each([value for value, _ in node.args], points)
            return np.select(conditions, list(signs)), np.select(conditions, list(sizes), np.nan)
        if node.is_Mul:
            signs, sizes = _each(node.args, points)
            vanishes = (sizes == -np.inf).any(axis=0)
            return signs.prod(axis=0), np.where(vanishes, -np.inf, sizes.sum(axis=0))
        if node.is_Add:
            signs, sizes = _each(node.args, points)
            shift = np.nan_to_num(sizes.max(axis=0), posinf=0, neginf=0)
            total = (signs * np.exp(sizes - shift)).sum(axis=0)
            return np.sign(total), shift + np.log(np.abs(total))
        if isinstance(node, sympy.Max | sympy.Min):
            signs, sizes = _each(node.args, points)
            order = np.lexsort((np.where(signs == 0, 0, signs * sizes), signs), axis=0)
            chosen = order[-1:] if isinstance(node, sympy.Max) else order[:1]
            return np.take_along_axis(signs, chosen, 0)[0], np.take_along_axis(sizes, chosen, 0)[0]
        value = _value(node, points)
        return np.sign(value), np.log(np.abs(value))


def _value(node: sympy.Basic, points: Points) -> np.ndarray:
    return to_function(node, list(points))(*points.values())


def _each(nodes: list[sympy.Basic], points: Points) -> tuple[np.ndarray, np.ndarray]:
    signs, sizes = zip(*(signed_log(node, points) for node in nodes), strict=True)
    return np.array(signs), np.array(sizes)
