"""Two rules for import-linter that it does not come with. pyproject.toml switches them on."""

import ast
from collections import defaultdict
from pathlib import Path

from importlinter import Contract, ContractCheck, fields, output

PACKAGE = Path(__file__).resolve().parents[1] / "pdespread"


class _Listing(Contract):
    def check(self, graph, verbose):
        faults = sorted(self.faults(graph))
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check):
        for fault in check.metadata["faults"]:
            output.print_error(fault, bold=False)


class ThroughInit(_Listing):
    """Only those inside a package may import its modules."""

    def faults(self, graph):
        for module in graph.modules:
            package = module.rpartition(".")[0]
            for importer in graph.find_modules_that_directly_import(module):
                if not f"{importer}.".startswith(f"{package}."):
                    yield f"{importer} imports {module}. Take the name from {package}."


class OwnUnderscores(_Listing):
    """An underscored member may be used only in a top-level package or module that defines it."""

    foreign = fields.ListField(subfield=fields.StringField())

    def faults(self, graph):
        defined, used = defaultdict(set), []
        for path in PACKAGE.rglob("*.py"):
            owner = path.relative_to(PACKAGE).parts[0]
            for node in ast.walk(ast.parse(path.read_bytes())):
                defined[owner].update(_defines(node))
                used += [(owner, name, path, node.lineno) for name in _uses(node)]
        for owner, name, path, line in used:
            is_private = name.startswith("_") and not name.startswith("__")
            if is_private and name not in defined[owner] and name not in self.foreign:
                yield f"{path.relative_to(PACKAGE.parent)}:{line} reaches for {name}."


def _defines(node):
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            yield name
        case ast.Name(id=name, ctx=ast.Store()):
            yield name
        case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
            yield name


def _uses(node):
    match node:
        case ast.Attribute(attr=name):
            yield name
        case ast.ImportFrom(names=aliases):
            yield from (alias.name for alias in aliases)
