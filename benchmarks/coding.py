"""The speed of coding. Run as a module, it measures the error curves behind `MCS_TABLE`."""

import argparse
import math
from collections.abc import Callable, Iterator, Sequence
from statistics import median
from typing import Any

import numpy as np

from benchmarks.timing import Row, duration, seconds_per_call
from gr_ceus.phy.fec import MCS_TABLE, Codec, choose_mcs, codec, warm_up
from tests.phy.fec_trials import N_CELLS, eigenmodes, error_rate, just_enough, linear, transmit

STEP_DB = 0.05
MAX_BLOCKS, ENOUGH_ERRORS = 3000, 40


def _seconds(function: Callable[[Any], object], inputs: Sequence[Any]) -> float:
    return median(seconds_per_call(function, inputs) for _ in range(21))


def _decoding_seconds(index: int, margin_db: float) -> float:
    coder, rng = codec(index, N_CELLS), np.random.default_rng(0)
    sinr = linear(MCS_TABLE[index].threshold_db + margin_db)
    streams = [transmit(coder, sinr, rng)[1:] for _ in range(8)]
    return _seconds(lambda received: coder.decode(*received), streams)


def rows() -> Iterator[Row]:
    warm_up()
    rng = np.random.default_rng(0)
    fastest = {mcs.bits_per_symbol: index for index, mcs in enumerate(MCS_TABLE)}
    for index in fastest.values():
        coder, seconds = codec(index, N_CELLS), _decoding_seconds(index, 1)
        speed = 8e-6 * coder.n_blocks * coder.block_bytes / seconds
        yield Row(
            f"decode a stream of {MCS_TABLE[index].name}, 1 dB above threshold",
            f"{duration(seconds)}, {speed:.0f} Mbit/s",
            aim="100 Mbit/s" if coder.bits_per_symbol == 6 else "",
        )

    index = fastest[6]
    mcs, coder = MCS_TABLE[index], codec(index, N_CELLS)
    for margin_db, where in [(0, "at threshold"), (-3, "3 dB below threshold")]:
        seconds = _decoding_seconds(index, margin_db)
        yield Row(f"decode a stream of {mcs.name}, {where}", duration(seconds))
    seconds = 8 * _seconds(coder.encode, [transmit(coder, 1, rng)[0]])
    yield Row(f"encode 8 streams of {mcs.name}", duration(seconds), aim="300 µs")
    yield Row("build a codec", duration(_seconds(mcs.codec, [N_CELLS])))
    sinrs = [np.vstack([30 * eigenmodes(rng) for _ in range(4)]) for _ in range(8)]
    yield Row("`choose_mcs`, 8 streams", duration(_seconds(choose_mcs, sinrs)), aim="50 µs")


def error_curve(coder: Codec, sinr: Any, rng: np.random.Generator) -> dict[float, float]:
    """The share of wrong blocks by gain in dB over `sinr`, from above 10 % to below 1 %."""

    def measure(step: int) -> float:
        scaled = sinr * linear(step * STEP_DB)
        return error_rate(coder, scaled, rng, n_blocks=MAX_BLOCKS, enough_errors=ENOUGH_ERRORS)

    curve = {-2: measure(-2)}
    while curve[min(curve)] <= 0.1:
        curve[min(curve) - 1] = measure(min(curve) - 1)
    while curve[max(curve)] >= 0.01:
        curve[max(curve) + 1] = measure(max(curve) + 1)
    return {step * STEP_DB: curve[step] for step in sorted(curve)}


def crossing(curve: dict[float, float], share: float) -> float:
    """Where the curve last falls through `share`, by interpolating its logarithm."""
    last = max(db for db, wrong in curve.items() if wrong >= share)
    above, below = curve[last], max(curve[min(db for db in curve if db > last)], 1 / MAX_BLOCKS)
    return last + STEP_DB * math.log(above / share) / math.log(above / below)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.coding")
    parser.add_argument("entries", nargs="*", type=int, help="indices into the table (all)")
    parser.add_argument("--cells", type=int, default=N_CELLS, help="in a stream (%(default)s)")
    parser.add_argument(
        "--selective",
        action="store_true",
        help="on a channel's two eigenmodes, in dB above where choose_mcs first picks the entry",
    )
    arguments = parser.parse_args()
    print("| Entry | Name | Channel | 10 % wrong, dB | 1 % wrong, dB |\n|---|---|---|---|---|")
    for index in arguments.entries or range(len(MCS_TABLE)):
        rng, origin_db = np.random.default_rng(index), 0.0
        if arguments.selective:
            strong, weak = (just_enough(index, gains) for gains in eigenmodes(rng))
            trials = {"strong mode": strong, "weak mode": weak}
        else:
            origin_db = MCS_TABLE[index].threshold_db
            trials = {"flat": (index, linear(origin_db))}
        for channel, (entry, sinr) in trials.items():
            curve = error_curve(codec(entry, arguments.cells), sinr, rng)
            ends = (f"{origin_db + crossing(curve, share):.2f}" for share in (0.1, 0.01))
            print(f"| {entry}", MCS_TABLE[entry].name, channel, *ends, sep=" | ", end=" |\n")


if __name__ == "__main__":
    main()
