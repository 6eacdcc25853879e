"""Studies' results as CSV or JSON. Later releases only add keys and columns to version 1."""

import csv
import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from gr_ceus.study.sweep import Sweep

FORMAT_VERSION = 1
SUFFIXES = (".csv", ".json")
_LONGEST_CELL = 2**17  # characters, as Python's reader takes by default
Row = Mapping[str, Any]

log = logging.getLogger(__name__)


def marks() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "release": version("gr-ceus")}


def is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _value(text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text.lower()) if text else None
    return text


def load(path: str | Path) -> list[dict[str, Any]]:
    """The rows of a `sweep` or `goodput` of any release. Those before 0.4.0 have no `release`."""
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        if not is_json(Path(path)):
            return [{key: _value(x) for key, x in row.items()} for row in csv.DictReader(file)]
        whole = json.load(file)
    return [row | {key: whole[key] for key in marks() if key in whole} for row in whole["rows"]]


def set_aside_if_earlier(path: Path | None) -> None:
    """Another release's results cannot be made again, so they are not written over."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, csv.Error):
        if not (path and path.is_file()):
            return
        first = load(path)[0]
        if "ci95" in first and first.get("release") != marks()["release"]:
            names = (path.with_name(f"{path.stem}.earlier{n or ''}{path.suffix}") for n in count())
            kept = path.rename(next(name for name in names if not name.exists()))
            log.warning(
                "%s is from another release, and the link has changed since, so this study does "
                "not resume into it; it is kept as %s",
                *(path, kept.name),
            )


def write_json(path: Path, whole: Mapping[str, Any]) -> None:
    with path.open("w", encoding="utf-8") as file:
        json.dump({**marks(), **whole}, file, indent=1)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """A list is one cell of JSON. If one is too long for a reader, all go to a.lists.json."""
    lists = [key for key, value in rows[0].items() if isinstance(value, list)]
    if any(len(str(row[key])) > _LONGEST_CELL for row in rows for key in lists):
        write_json(beside := path.with_suffix(".lists.json"), {"rows": rows})
        log.warning("the users' rates are too many for cells of CSV, and are in %s", beside)
        rows = [{**row, **dict.fromkeys(lists)} for row in rows]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def save(sweeps: Sweep | Sequence[Sweep], path: Path) -> None:
    """Several sweeps differ only in the base station's antennas."""
    sweeps = [sweeps] if isinstance(sweeps, Sweep) else sweeps
    rows = [
        row | {"release": marks()["release"], "user_rates": sweep.user_rates(row).tolist()}
        for sweep in sweeps
        for row in sweep.rows()
    ]
    if is_json(path):
        write_json(path, {"experiment": asdict(sweeps[0].experiment), "rows": rows})
    else:
        write_csv(path, rows)
