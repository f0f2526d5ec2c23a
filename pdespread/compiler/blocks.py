"""Algebra on small sparse blocks whose entries are the text of generated code."""

from __future__ import annotations

from itertools import product

import numpy as np

# The text of each entry that is not zero by structure, by (row, column).
Block = dict[tuple[int, int], str]


def add(total: Block, sign: str, block: Block) -> Block:
    """Return a sum or a difference. The entries of `block` must be single terms."""
    return total | {
        key: f"{total.get(key, '')} {sign} {text}".strip() for key, text in block.items()
    }


def multiply(first: Block, second: Block) -> Block:
    """Return a product."""
    terms: dict[tuple[int, int], list[str]] = {}
    for ((row, inner), left), ((other, column), right) in product(first.items(), second.items()):
        if inner == other:
            terms.setdefault((row, column), []).append(f"{left}*{right}")
    return {key: " + ".join(parts) for key, parts in terms.items()}


def inverse_pattern(keys: list[tuple[int, int]], size: int) -> list[tuple[int, int]]:
    """Return the entries that the inverse of a block with these entries can have."""
    linked = np.zeros((size, size))
    linked[tuple(zip(*keys, strict=True))] = 1
    return [
        (int(row), int(column)) for row, column in np.argwhere(np.linalg.matrix_power(linked, size))
    ]


class Code:
    """Straight-line code over blocks. Inverting a block leaves its determinant's `sign`."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def name(self, text: str) -> str:
        """Compute a value once, and return its variable."""
        self.lines.append(f"v{len(self.lines)} = {text}")
        return f"v{len(self.lines) - 1}"

    def keep(self, block: Block) -> Block:
        """Compute each entry once."""
        return {key: self.name(text) for key, text in block.items()}

    def invert(self, block: Block, states: range) -> Block:
        """Invert a block by Gauss–Jordan elimination, with no pivoting."""
        if len(states) == len(block) ** 0.5 == 2:
            # Cramer's rule needs one division where elimination needs two, one after the other.
            determinant = self.name(f"{block[0, 0]}*{block[1, 1]} - {block[0, 1]}*{block[1, 0]}")
            scale = self.name(f"1.0/{determinant}")
            # If the determinant overflows, this is 0 and the step is refused.
            self.lines.append(f"sign = {scale}")
            cofactors = {
                (0, 0): block[1, 1],
                (0, 1): "-" + block[0, 1],
                (1, 0): "-" + block[1, 0],
                (1, 1): block[0, 0],
            }
            return self.keep({key: f"{text}*{scale}" for key, text in cofactors.items()})
        block, signs = dict(block), []
        for k in states:
            signs.append(f"math.copysign(1.0, {block[k, k]})")
            pivot = self.name(f"1.0/{block.pop((k, k))}")
            in_row = self.keep(
                {key: f"{text}*{pivot}" for key, text in block.items() if key[0] == k}
            )
            in_column = {key: text for key, text in block.items() if key[1] == k}
            for key, text in multiply(in_column, in_row).items():
                block[key] = self.name(f"{block.get(key, '')} - {text}".strip())
            block.update(
                in_row | self.keep({key: f"-{text}*{pivot}" for key, text in in_column.items()})
            )
            block[k, k] = pivot
        self.lines.append(f"sign = {'*'.join(signs)}")
        return block
