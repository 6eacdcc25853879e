"""Writes the files that follow from the source: Companion's definitions, and the reference.

./run python -m tools.generate
"""

from collections.abc import Iterator
from pathlib import Path

from tools import definitions
from tools.reference import blocks, commands, python

_NOTICE = "<!-- Made from the source by `./run python -m tools.generate`. Edit that, not this. -->"


def files() -> Iterator[tuple[Path, str]]:
    """Raises `LookupError` if something public has no description."""
    yield from definitions.files()
    for page in (blocks, python, commands):
        path = definitions.ROOT / "docs" / "reference" / Path(page.__file__).with_suffix(".md").name
        yield path, "\n\n".join([_NOTICE, *filter(None, page.paragraphs())]) + "\n"


if __name__ == "__main__":
    for path, text in files():
        path.write_text(text)
