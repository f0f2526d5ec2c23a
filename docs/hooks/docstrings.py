"""Write the page of docstrings, with an entry for each name that docs/api.md lists."""

import logging
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.docstrings")

PAGE = "docs/docstrings.md"
OPENING = """\
# Docstrings

This page gives the signature and the docstring of every public name, as `help()` shows them.
[The API](api.md) says which options and members later releases keep.
"""
# Users get these from calls, so their constructors are left out.
GIVEN = {"Check", "Equilibrium", "Fit", "Refinement", "Report", "Result", "Scenario", "Sweep"}
RETURNED = """
    scenario.Simulation geo.Place solvers.Integrator model.Transition model.Kernel model.FluxForm
    analysis.next_generation.ReproductionNumber analysis.steady.SteadySolution
    analysis.stability.Stability analysis.diagram.Diagram analysis.branch.Branch
    analysis.branch.Bifurcation analysis.waves.front.SpreadingSpeed analysis.waves.phase_plane.Wave
    studies.individuals.ensemble.Individuals studies.individuals.convergence.Convergence
"""


def entry(path: str, *, is_given: bool) -> str:
    return f"::: {path}\n" + "    options: { merge_init_into_class: false }\n" * is_given


def on_files(files: Files, config: MkDocsConfig) -> Files:
    api = (Path(config.docs_dir) / "api.md").read_text(encoding="utf-8")
    parts = [OPENING]
    for module, rows in re.findall(r"^## `(pdespread[\w.]*)`\n(.*?)(?=^## |\Z)", api, re.M | re.S):
        parts.append(f"## `{module}`\n")
        names = re.findall(r"^\| \[`(\w+)`\]", rows, re.M)
        parts += [entry(f"{module}.{name}", is_given=name in GIVEN) for name in names]
    parts.append("## What calls return\n\nThe names of these classes may change.\n")
    parts += [entry(f"pdespread.{path}", is_given=True) for path in RETURNED.split()]
    files.append(File.generated(config, PAGE, content="\n".join(parts)))
    return files


def on_page_content(html: str, page: Page, **_: object) -> None:
    # mkdocstrings reads the source, where a file hides a function of the same name.
    if page.file.src_uri == PAGE:
        for name in re.findall(r'doc-object doc-module">.*?<h\d id="(.*?)"', html, re.S):
            log.warning("%s is also the name of a module, which hides its docstring.", name)
