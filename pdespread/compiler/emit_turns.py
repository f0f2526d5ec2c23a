"""What a row kernel gains in a model with groups or travel.

The kernel loops over the groups, and holds neither their number, their matrices nor the trips. A
solver calls it in turns: the early ones compute what is to be mixed between groups or regions, and
the last one the rate. `lines` says which line of the scratch `mixed` holds each field of each
group, in the bits of integers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy

from .discrete import Discretisation
from .loops import ModuleWriter, indent, line

# The arguments of a row kernel, and then mixed, lines, turn, groups and map_step.
_HEAD = """def row(all_out, all_back, all_here, all_ahead, all_maps, all_constants, all_behind,
        all_beyond, along, t, keep, gain, n, line_pitch, out_line_pitch, map_pitch, has_behind,
        mixed, lines, turn, groups, map_step):"""


def mixing_turns(scheme: Discretisation) -> list[int]:
    """Return the turn in which each field is mixed in the row, after those that it needs.

    The turns up to the last travel run again to gather it, so they hold only what travel needs.
    """
    early = {field.symbol for field in scheme.travels}
    for field in reversed(scheme.in_row):
        if field.symbol in early:
            early |= field.argument.free_symbols
    turns: dict[sympy.Symbol, int] = {}
    for is_early in (True, False):
        first = max(turns.values(), default=-1) + 1
        for field in scheme.in_row:
            if (field.symbol in early) == is_early:
                needed = (turns[each] + 1 for each in field.argument.free_symbols & turns.keys())
                turns[field.symbol] = max([first, *needed])
    return [turns[field.symbol] for field in scheme.in_row]


class MixedFields:
    """Writes the early turns of a kernel. Without mixing, it has only the `reads` of the slots.

    Attributes:
        pointers: The variable that holds the line of each mixed field.
        reads: The text that loads each slot in a cell.
    """

    def __init__(self, scheme: Discretisation) -> None:
        self._scheme = scheme
        self.pointers = [f"_mixed{k}" for k in range(len(scheme.in_row))]
        self.reads = {slot: line("here", index) for index, slot in enumerate(scheme.stored)}
        self._calls: list[str] = []
        for k, field in enumerate(scheme.in_row):
            self.reads[field.symbol] = f"{self.pointers[k]}[j]"

    def write(
        self,
        module: ModuleWriter,
        arguments: Mapping[sympy.Symbol, sympy.Expr],
        shared: Sequence[str],
    ) -> None:
        """Add the loops that compute the hoisted argument of each mixed field into its line."""
        turns = mixing_turns(self._scheme)
        fields = list(zip(self._scheme.in_row, self.pointers, turns, strict=True))
        for turn in sorted(set(turns)):
            results = {f"{p}[j]": arguments[field.symbol] for field, p, at in fields if at == turn}
            names = [*(p for _, p, at in fields if at <= turn), "here", *shared]
            module.loop(f"to_mix{turn}", names, results, self.reads)
            call = f"    to_mix{turn}({', '.join(names)}, n)"
            self._calls += [f"if turn == {turn}:", call, "    continue"]

    def entry(
        self, module: ModuleWriter, kinds: str, body: list[str], has_buffers: bool
    ) -> list[str]:
        """Return the entry point, given the `kinds` and the `body` of one without groups."""
        count, states = len(self.pointers), len(self._scheme.states)
        steps = {
            "out": "out_line_pitch",
            **dict.fromkeys(["back", "here", "ahead"], "line_pitch"),
            "maps": "map_step" if module.hoister.count(scalar=False) else "",
            "constants": str(module.hoister.count(scalar=True) + 1),
            **dict.fromkeys(["behind", "beyond"], f"{states}*map_pitch" * has_buffers),
        }
        # numba's time grows with each call, so a pointer that nothing reads is not moved.
        own = [
            f"{name} = shift(all_{name}, g*{step})" if step else f"{name} = all_{name}"
            for name, step in steps.items()
        ]
        own += [
            f"{name} = shift(mixed, to_bits(lines[{count}*g + {k}])*line_pitch)"
            for k, name in enumerate(self.pointers)
        ]
        loop = ["for g in range(groups):", *indent([*own, *self._calls, *body])]
        wide = ["pitch = groups*line_pitch", "out_pitch = groups*out_line_pitch"]
        return [f'@entry("{kinds}ppiii")', _HEAD, *indent(wide + loop)]
