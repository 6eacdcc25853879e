"""Delivered goodput at several settings of the demo, each with the same seeds."""

import hashlib
import inspect
import json
import logging
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gr_ceus import sim
from gr_ceus.host.installation import cache_home
from gr_ceus.mac.config import PLUG_INS, with_imports
from gr_ceus.phy.grid import VERSION as FRAME_VERSION
from gr_ceus.sim.loop.demo import Demo
from gr_ceus.study import results
from gr_ceus.study.statistics import interval, or_none, paired, spread
from gr_ceus.study.workers import run_jobs

_MEANS = ("jain", "worst_user_goodput", "delay_median_ms", "delay_p99_ms")
_LOAD_MEANS = ("offered_mbps", "goodput_mbps", "payloads_dropped", "file_throughput_mbps")

log = logging.getLogger(__name__)


class _Run(NamedTuple):
    point: int
    seed: int
    options: dict[str, Any]


def _figures(run: _Run) -> dict[str, Any]:
    result = sim.run(**run.options)
    result["user_goodputs"] = [user["goodput"] for user in result["users"]]
    users = result["users"]
    rivals = [x for x in users if x["traffic"] == "full"] or [x for x in users if x["offered_mbps"]]
    result["worst_user_goodput"] = min((user["goodput"] for user in rivals), default=None)
    loads = (*_LOAD_MEANS, "users") if "traffic" in run.options else ()
    result["active_users"] = [user["user"] for user in users if user["traffic"] != "idle"]
    spreads = "user_goodputs", "active_users", "delay_percentiles_ms"
    return {key: result[key] for key in ("goodput", *_MEANS, *spreads, *loads)}


def _fingerprint(options: Mapping[str, Any]) -> str:
    """It changes with the options, the release, and any file of channels or parts behind them."""
    files = [options.get("channels")]
    for name in sorted(PLUG_INS.keys() & options.keys()):
        part, module = with_imports(options)[name], str(options[name]).rpartition(".")[0]
        for source in filter(None, [getattr(part, "__wrapped__", part), sys.modules.get(module)]):
            with suppress(TypeError):  # not all have a file
                files.append(inspect.getfile(source))
    stamps = [Path(file).stat().st_mtime_ns for file in files if file and Path(file).exists()]
    link = results.marks(), FRAME_VERSION
    described = json.dumps([link, stamps, options], sort_keys=True, default=str)
    return hashlib.sha256(described.encode()).hexdigest()


class GoodputStudy:
    """Runs the demo with `common` options, changed by each of `points`, for `n_seeds` seeds.

    A seed fixes the channel, so all points meet the same channels. Each finished run is noted in a
    file beside `output`, from which an interrupted study goes on.
    """

    def __init__(
        self,
        common: Mapping[str, Any],
        points: Sequence[Mapping[str, Any]],
        n_seeds: int,
        output: Path | None = None,
    ) -> None:
        self.common, self.points, self.n_seeds = dict(common), points, n_seeds
        for point in points:
            Demo({**common, **point}).check()
        # Seed by seed, so that an interrupted study has whole curves.
        self._runs = [
            _Run(place, seed, {**common, **point, "seed": common.get("seed", 0) + seed})
            for seed, (place, point) in product(range(n_seeds), enumerate(points))
        ]
        self._keys = {run[:2]: _fingerprint(run.options) for run in self._runs}
        self._notes = (
            output.with_name(f"{output.name}.partial")
            if output
            else cache_home() / f"goodput-{self._keys[0, 0][:16]}.partial"
        )
        self.finished: dict[tuple[int, int], dict[str, Any]] = {}
        """Each run's figures, by point and seed."""
        results.set_aside_if_earlier(output)
        self._resume()

    def _resume(self) -> None:
        noted = {}
        for line in (
            self._notes.read_text("ascii", "replace").splitlines() if self._notes.exists() else []
        ):
            with suppress(ValueError, TypeError):  # the last may have been cut off
                noted.update(json.loads(line))
        self.finished = {run: noted[key] for run, key in self._keys.items() if key in noted}
        if self.finished:
            log.info("going on after %d of %d runs", len(self.finished), len(self._runs))
        elif noted:
            log.warning(
                "it does not resume from %s, whose runs are of another release or other options: "
                "the link has changed",
                self._notes,
            )

    def run(self, workers: int, cluster: str | None, progress: Callable[[], object]) -> None:
        """Fill `finished`. After an interruption it holds whatever had."""
        waiting = [run for run in self._runs if run[:2] not in self.finished]
        self._notes.parent.mkdir(parents=True, exist_ok=True)
        with closing(run_jobs(_figures, waiting, workers, cluster)) as results:
            for run, figures in results:
                self.finished[run[:2]] = figures
                with self._notes.open("a") as notes:
                    notes.write("\n" + json.dumps({self._keys[run[:2]]: figures}))
                progress()
        self._notes.unlink(missing_ok=True)

    def values(self, key: str = "goodput") -> np.ndarray:
        """(point, seed), and NaN where there is none."""
        values = np.full((len(self.points), self.n_seeds), np.nan)
        for run, figures in self.finished.items():
            values[run] = np.nan if figures[key] is None else figures[key]
        return values

    def _runs_at(self, place: int) -> list[dict[str, Any]]:
        return [self.finished[run] for run in sorted(self.finished) if run[0] == place]

    def user_goodputs(self, place: int) -> list[float]:
        """At one point, of the users who had traffic, in all drops."""
        runs = self._runs_at(place)
        return [run["user_goodputs"][user] for run in runs for user in run["active_users"]]

    def delays_ms(self, place: int) -> list[float]:
        """At one point, delays that are spread as the payloads' are. Each drop counts alike."""
        return [each for run in self._runs_at(place) for each in run["delay_percentiles_ms"]]

    @property
    def has_traffic(self) -> bool:
        return "traffic" in self._runs[0].options

    def _first_beside(self, place: int) -> int:
        """The first point that differs from this only in the flag that makes the variants."""
        point = self.points[place]
        words = [name for name, value in point.items() if isinstance(value, str | bool)]
        held = point.keys() - set((words or list(point))[-1:])
        return next(
            i for i, x in enumerate(self.points) if all(x[key] == point[key] for key in held)
        )

    def rows(self) -> list[dict[str, Any]]:
        """Means over the seeds. `ci95` is half the width of the goodput's 95 % interval."""
        rows, goodputs = [], self.values()
        others = {key: self.values(key) for key in _MEANS + _LOAD_MEANS * self.has_traffic}
        for place, point in enumerate(self.points):
            if seeds := int(np.isfinite(goodputs[place]).sum()):
                figures = dict(zip(("goodput", "ci95"), interval(goodputs[place]), strict=True))
                figures |= {key: interval(each[place]).mean for key, each in others.items()}
                row = {**point, "seeds": seeds, **{key: or_none(x) for key, x in figures.items()}}
                row |= results.marks() | spread(self.user_goodputs(place))
                row |= paired(goodputs[place], goodputs[self._first_beside(place)])
                rows.append(
                    row | {"user_rates": [x["user_goodputs"] for x in self._runs_at(place)]}
                )
        return rows

    def save(self, path: Path) -> None:
        """As JSON, with every run, or as CSV."""
        if not results.is_json(path):
            results.write_csv(path, self.rows())
            return
        runs = [
            {**self.points[run.point], "seed": run.options["seed"], **self.finished[run[:2]]}
            for run in self._runs
            if run[:2] in self.finished
        ]
        results.write_json(path, {"options": self.common, "rows": self.rows(), "runs": runs})
