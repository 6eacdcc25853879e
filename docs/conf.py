"""How Sphinx makes a site of these pages. `./run docs` runs it."""

import re
from pathlib import Path
from typing import Any

project = html_title = "gr-ceus"
extensions = ["myst_parser"]
myst_heading_anchors = 3  # as GitHub makes them, so that links work in both places
smartquotes = False  # which would turn the -- of a flag into a dash
html_theme = "furo"
html_show_copyright = html_copy_source = False


def _open_with_the_readme(app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        readme = Path(app.srcdir).parent / "README.md"
        app.env.note_dependency(str(readme))
        text = re.sub(
            r"(?<=\]\()(docs/)?", lambda found: "" if found[1] else "../", readme.read_text()
        )
        source[0] = f"{text}\n{source[0]}"


def setup(app: Any) -> None:
    app.connect("source-read", _open_with_the_readme)
