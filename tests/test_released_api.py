"""Programs written against a release keep working.

released_api.txt lists each public name of the releases so far, with its signature and those of its
public members. Lines may be added to it, and never changed or removed.
"""

import importlib
import inspect
import re
from pathlib import Path

import pytest

LINES = Path(__file__).with_name("released_api.txt").read_text(encoding="utf-8").splitlines()


def signature(member):
    """Return the parameters of a callable without their annotations, or nothing for a value."""
    try:
        parameters = inspect.signature(member).parameters.values()
    except (TypeError, ValueError):
        return ""
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return re.sub(r"<[^>]*>+", "…", str(bare))


def is_extension(old, new):
    """Tell whether `new` is `old`, apart from further keywords and further defaults."""
    if not old:
        return True
    before, after = (re.findall(r"[^,\s(][^,]*", text[1:-1]) for text in (old, new))
    after = [bare if (bare := each.partition("=")[0]) in before else each for each in after]
    if "*" in after and "*" not in before:
        end = len(before) - any(each.startswith("**") for each in before)
        before.insert(end, "*")
    options = after[after.index("*") :] if "*" in after else []
    return before == [x for x in after if x in before or not ("=" in x and x in options)]


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.partition("(")[0])
def test_released_name_imports_with_its_signature(line):
    module, path, old = re.fullmatch(r"([\w.]+):([\w.]+)(.*)", line).groups()
    member = importlib.import_module(module)
    assert path.partition(".")[0] in member.__all__
    for name in path.split("."):
        member = getattr(member, name)
    assert is_extension(old, signature(member)), signature(member)


@pytest.mark.parametrize(
    ("new", "is_allowed"),
    [
        ("(a, b=1)", True),
        ("(a, b=1, *, c=None)", True),
        ("(a, b=1, *, c)", False),
        ("(a, c=0, b=1)", False),
        ("(a, *, b=1)", False),
        ("(a, b=2)", False),
        ("(b=1)", False),
        ("", False),
    ],
)
def test_only_new_options_count_as_growth(new, is_allowed):
    assert is_extension("(a, b=1)", new) == is_allowed
