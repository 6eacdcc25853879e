"""The channel simulator that stands in for the radios, and the closed loops that use it."""

from typing import Any

__all__ = ["run"]


def run(**options: Any) -> dict[str, Any]:
    """Run the closed loop, and return what `gr-ceus demo --json` prints.

    The options are the demo's flags, with underscores: `run(testbed=True, doppler_hz=5)`.
    `algorithm` may also be a function. A bad option raises `ValueError`, and a rule that fails
    raises `gr_ceus.core.rules.RuleError` with its traceback.

    It runs plain objects in one thread, and needs no GNU Radio. With `flowgraph=True` it runs the
    blocks, the simulator's process and ZMQ sockets, as the demo does. The figures are the same.
    """
    from gr_ceus.sim.loop.demo import run_demo  # the simulator's own process needs none of this

    return run_demo(options)
