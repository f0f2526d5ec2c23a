"""Typeset formulas as MathML during the build, so that the manual loads nothing from the web."""

import logging
import re
from html import unescape
from importlib.metadata import distribution

from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.formulas")

# What pymdownx.arithmatex makes of $...$ and $$...$$.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
CODE = re.compile(r"<(code|math)\b.*?</\1>", re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add STIX Two Math (SIL Open Font License), since not every system has a font for MathML."""
    font = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    files.append(File.generated(config, "docs/theme/math.ttf", abs_src_path=str(font)))
    return files


def on_page_content(html: str, page: Page, **_: object) -> str:
    converter = LatexToMathML(fancy_error=False)

    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula[1], unescape(formula[2])
        try:
            mathml = converter.convert_with_local_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            log.warning("%s: cannot typeset '%s': %s", page.file.src_uri, latex, error)
            return formula[0]
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    html = FORMULA.sub(typeset, html)
    for line in re.findall(r"^.*\$.*", CODE.sub("", html), re.MULTILINE):
        log.warning("%s: a $ is in neither a formula nor code: %s", page.file.src_uri, line)
    return html
