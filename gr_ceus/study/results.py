"""Saves a sweep as CSV or JSON."""

import csv
import json
from dataclasses import asdict
from pathlib import Path

from gr_ceus.study.sweep import Sweep

FORMAT_VERSION = 1
SUFFIXES = (".csv", ".json")
_COLUMNS = ["snr_db", "users", "algorithm", "draws", "mean_sum_rate", "ci95"]


def save(sweep: Sweep, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        if path.suffix.lower() == ".json":
            whole = {
                "format_version": FORMAT_VERSION,
                "experiment": asdict(sweep.experiment),
                "rows": sweep.rows(),
            }
            json.dump(whole, file, indent=1)
        else:
            writer = csv.DictWriter(file, _COLUMNS)
            writer.writeheader()
            writer.writerows(sweep.rows())
