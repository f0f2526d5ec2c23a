"""`help()` is the manual in a notebook, so every public call explains each of its arguments."""

import ast
import functools
import importlib
import inspect
import re
import sys
from pathlib import Path

import pytest

from pdespread.model import Transition

API = (Path(__file__).resolve().parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
# Public classes that users are given, and never call. So are all those that api.md does not name.
NEVER_CALLED = {
    "Scenario",
    "Result",
    "Sweep",
    "Fit",
    "Refinement",
    "Report",
    "Check",
    "Equilibrium",
}
# Public objects mention these, but the manual promises nothing about them.
INTERNAL = {"History", "Plan", "Zone"}
# An attribute that is set in a constructor has no annotation to follow.
UNANNOTATED = {Transition: "transitions"}


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).partition(".")[0] == "pdespread"


def members(cls):
    """Yield the name and function of each public method and property that pdespread defines."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        is_hook = name.startswith("_") or name == "eval"  # which only SymPy calls
        if not is_hook and inspect.isfunction(member) and is_ours(member):
            yield name, member


@functools.cache
def namespace(name):
    """Return a module's names, with those that it imports only for its annotations."""
    module = sys.modules[name]
    names = dict(vars(module))
    for block in ast.parse(inspect.getsource(module)).body:
        for line in block.body if isinstance(block, ast.If) else ():
            if isinstance(line, ast.ImportFrom) and line.level:
                path = "." * line.level + (line.module or "")
                home = importlib.import_module(path, module.__package__)
                names |= {each.asname or each.name: getattr(home, each.name) for each in line.names}
    return names


def classes_in(annotation, module):
    """Yield pdespread's classes that an annotation names."""
    for path in re.findall(r"\w[\w.]*", str(annotation)):
        first, *rest = path.split(".")
        found = namespace(module).get(first)
        for name in rest:
            found = getattr(found, name, None)
        if inspect.isclass(found) and is_ours(found) and found.__name__ not in INTERNAL:
            yield found


def returned_by(name, thing):
    """Yield each class that a function or a class's members give, with the giver's name."""
    if not inspect.isclass(thing):
        annotation = inspect.get_annotations(thing).get("return")
        yield from ((cls, name) for cls in classes_in(annotation, thing.__module__))
        return
    for member in members(thing):
        yield from returned_by(*member)
    for base in filter(is_ours, thing.__mro__):
        for field, annotation in inspect.get_annotations(base).items():
            if not field.startswith("_"):
                yield from ((cls, field) for cls in classes_in(annotation, base.__module__))


def public_things():
    """Return the listed functions and classes, and the calls that make each returned class."""
    sections = re.findall(r"^## `(pdespread[\w.]*)`\n(.*?)(?=^## |\Z)", API, re.M | re.S)
    listed = {
        getattr(importlib.import_module(module), name): f"{module}.{name}"
        for module, rows in sections
        for name in re.findall(r"^\| \[`(\w+)`\]", rows, re.M)
    }
    makers = {cls: {name} for cls, name in UNANNOTATED.items()}
    waiting = [*listed, *makers]
    for thing in waiting:
        for cls, maker in returned_by(thing.__name__, thing):
            makers.setdefault(cls, set()).add(maker)
            if cls not in waiting:
                waiting.append(cls)
    return listed, makers


NAMED, MAKERS = public_things()
EVERYTHING = {cls: cls.__name__ for cls in MAKERS} | NAMED
CLASSES = {label: thing for thing, label in EVERYTHING.items() if inspect.isclass(thing)}
FUNCTIONS = {label: thing for thing, label in NAMED.items() if not inspect.isclass(thing)}
METHODS = {f"{label}.{name}": f for label, cls in CLASSES.items() for name, f in members(cls)}


def explained(docstring):
    """Return the names that have some words in the section `Args:`."""
    section = re.search(r"^Args:\n((?: .*\n|\n)*)", docstring + "\n", re.M)
    entry = r"^ {4}\*{0,2}(\w+)(?: \(.*?\))?:(?: |\n {5,})\S"
    return set(re.findall(entry, section[1] if section else "", re.M))


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self", "cls"}


@pytest.mark.parametrize("label", FUNCTIONS | METHODS)
def test_call_explains_each_argument(label):
    function = (FUNCTIONS | METHODS)[label]
    docstring = inspect.getdoc(function)
    assert docstring, "It has no docstring."
    assert explained(docstring) == parameters(function)


@pytest.mark.parametrize("label", CLASSES)
def test_class_explains_its_arguments_or_says_what_makes_it(label):
    cls = CLASSES[label]
    docstring = inspect.cleandoc(vars(cls).get("__doc__") or "")
    # A dataclass or a named tuple without a docstring is given its signature as one.
    assert docstring and not docstring.startswith(f"{cls.__name__}("), "It has no docstring."
    if issubclass(cls, Exception):  # Users catch these, from any call.
        return
    if cls not in NAMED or cls.__name__ in NEVER_CALLED:
        quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`(.+?)`", docstring))))
        assert quoted & MAKERS[cls], f"It names none of {sorted(MAKERS[cls])}, which make it."
    elif is_ours(cls.__init__):
        if "__init__" in vars(cls):
            docstring += "\n" + inspect.cleandoc(cls.__init__.__doc__ or "")
        assert explained(docstring) == parameters(cls.__init__)
    else:  # A function of SymPy's has the signature (*args).
        assert explained(docstring), "It explains no argument."


def test_search_finds_what_calls_return():
    found = {cls.__name__ for cls in MAKERS}
    assert found >= NEVER_CALLED
    assert found >= {"FluxForm", "Integrator", "Simulation", "Place", "Stability", "Convolution"}
    assert {"Simulation.advance", "pdespread.live.Session.erase", "Curves.times"} <= METHODS.keys()


@pytest.mark.parametrize(
    ("docstring", "names"),
    [
        ("Do.\n\nArgs:\n    a: One.\n    **rest: Others.", {"a", "rest"}),
        ("Do.\n\nArgs:\n    a (int):\n        One.\n    b:\n    c: Three.", {"a", "c"}),
        ("Do.\n\nArgs:\n    a: One, and\n        b: no name.\n\nRaises:\n    Error: Ever.", {"a"}),
        ("Do with `a`.\n\nAttributes:\n    a: One.", set()),
    ],
)
def test_only_entries_with_words_count_as_explained(docstring, names):
    assert explained(docstring) == names
