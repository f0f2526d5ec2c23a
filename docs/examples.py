"""Run the code of a page, as the tests do. As a script, redraw the tutorial's figures."""

import contextlib
import io
import re
import shlex
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

from pdespread.cli import main

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"(?:<!-- ([^\n]*?) -->\s*)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run(page: Path) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """Run a page's blocks in the current folder, and in one namespace.

    A block that names a file is saved. A comment before a block marks it as commands to `run`,
    as Python that is `not run`, or as the `output` of the Python before it.
    Return the namespace, and each output as the page shows it and as it was printed.
    """
    namespace: dict[str, Any] = {"__name__": "__main__"}
    outputs = []
    printed = io.StringIO()
    for note, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        named = re.fullmatch(r"file: (\S+)", note) or re.match(r"# (\S+\.toml)\n", code)
        if named:
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python" and note != "not run":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page.name, "exec"), namespace)
        elif note == "output":
            outputs.append((code, printed.getvalue()))
        elif note == "run":
            for line in code.replace("\\\n", " ").splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    plt.close("all")
    return namespace, outputs


def figures(page: Path) -> list[Path]:
    """Return the figures that a page shows. Its code saves each under the same name."""
    targets = re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8"))
    return [page.parent / target for target in targets]


def redraw(page: Path) -> None:
    plt.switch_backend("Agg")
    plt.rcParams["savefig.dpi"] = 130
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _, outputs = run(page)
        for figure in figures(page):
            with Image.open(figure.name) as image:
                image.convert("RGB").save(figure, optimize=True)
    for shown, printed in outputs:
        if shown != printed:
            print(f"{page.name} shows\n{shown}but its code printed\n{printed}")


if __name__ == "__main__":
    redraw(DOCS / "tutorial.md")
