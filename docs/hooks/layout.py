"""Lay the manual out as the repository is, so that a link that works on GitHub works in it."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Take the README, the pages and the theme's additions, and every file that they link to."""
    kept = [file for file in files if file.src_dir != config.docs_dir]
    waiting = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/theme/*")]
    found = set()
    while waiting:
        path = Path(os.path.normpath(waiting.pop()))
        # MkDocs reports the links that lead nowhere.
        if path in found or not path.is_file() or not path.is_relative_to(ROOT):
            continue
        found.add(path)
        if path.suffix == ".md":
            waiting += [path.parent / link for link in LINK.findall(path.read_text("utf-8"))]
    for path in sorted(found):
        name = path.relative_to(ROOT).as_posix()
        kept.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return Files(kept)


def on_page_content(html: str, **_: object) -> str:
    r"""In a table, GitHub reads `\|` as a bar even inside code. Python-Markdown does not."""
    return re.sub(r"<td.*?</td>", lambda cell: cell[0].replace(r"\|", "|"), html)
