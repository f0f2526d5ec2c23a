"""The claims of one paper, each with its proof and its negative controls."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from ..errors import ComputationError, InputError
from .check import Check, all_of
from .report import Report

Proof = Callable[..., Check | Iterable[Check]]


class Claims:
    """A list of claims to prove, which a script builds with `add` and runs with `main`.

    Args:
        title: The heading of the report, such as the paper's title.
    """

    def __init__(self, title: str) -> None:
        self._title = title
        self._proofs: list[tuple[Proof, dict[str, Any]]] = []

    def add(self, **wrong: Any) -> Callable[[Proof], Proof]:
        """Decorate a proof: a function that returns or yields checks, with the claim as docstring.

        Args:
            **wrong: The negative controls, each a wrong value for one argument of the proof.
                With that one argument changed, the proof must be refuted, which shows that it
                can fail at all.

        Returns:
            A decorator that registers the proof and returns it unchanged.
        """

        def register(proof: Proof) -> Proof:
            for name in wrong.keys() - inspect.signature(proof).parameters.keys():
                raise InputError(f"The proof {proof.__name__} has no argument '{name}' to change.")
            self._proofs.append((proof, wrong))
            return proof

        return register

    def check(self) -> Report:
        """Run every proof and control, and return a report with one check for each proof."""
        return Report(self._title, tuple(self._checks()))

    def main(self) -> int:
        """Print each claim as it is decided.

        Returns:
            The exit status: 0 if every claim is proved and every control refuted, and else 1.
        """
        print(self._title, end="\n\n")
        checks = []
        for check in self._checks():
            print(check, end="\n\n", flush=True)
            checks.append(check)
        report = Report(self._title, tuple(checks))
        print(report.tally)
        return 0 if report else 1

    def _checks(self) -> Iterator[Check]:
        for proof, wrong in self._proofs:
            controls = {
                f"{name} = {value}": _run(proof, {name: value}).verdict
                for name, value in wrong.items()
            }
            yield replace(_run(proof, {}), controls=controls)


def _run(proof: Proof, changes: dict[str, Any]) -> Check:
    claim = " ".join((inspect.getdoc(proof) or proof.__name__).split("\n\n")[0].split())
    try:
        steps = proof(**changes)
        return all_of(claim, [replace(steps, claim="")] if isinstance(steps, Check) else steps)
    except (InputError, ComputationError) as error:
        return Check(claim, "undecided", note=str(error))
