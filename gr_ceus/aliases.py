"""Import paths of earlier releases, which keep working. New code should use today's."""

import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# By today's package: the modules that came from another, as "old" or "old>new". A package's entry
# serves all below it, and a module that was split has several entries.
_MOVES = {
    ("", "host"): "installation throttled versions",
    ("", "settings"): "integers limits options>flags",
    ("", ""): "link>phy station>mac",
    (
        "blocks",
        "blocks.runtime",
    ): "alarm base flood frame_sink holding intake raw_block wiring",
    ("blocks.runtime", "blocks.runtime"): "output>hand_over",
    ("blocks", "host"): "blas>quiet runtime.quiet>quiet",
    ("core.selection", "core"): "coherence",
    ("messages", "wire"): "wire>serialization",
    ("blocks", "phy.tx"): "burst_writer clipping sample_writer>burst_writer",
    ("messages", "messages"): "routing>schedules routing>tags",
    ("link", "phy"): "format>grid",
    ("link", "phy.tx"): "frames",
    ("link", "phy.rx"): "delay_domain diagnosis equalizer finder pilots preamble sync tones",
    ("link", "mac"): "reception>receiver segments>arq.receiver",
    ("station", "blocks.runtime"): "compilation",
    ("station", "mac"): "rates>link_adaptation sender>framer settings>config pacing>config",
    ("station", "mac.arq"): "outbox>sender reports",
    ("station", "mac.queues"): "queues>payload_queues queues>backlog",
    ("mac.arq", "mac.queues"): "queues>payload_queues queues>backlog",
    ("station", "mac.csi"): "estimates>store prediction",
    ("station", "mac.scheduler"): "fairness journal pipeline policy rounds routing"
    " schedules>schedule scheduling>scheduler",
    ("station", "mac.timing"): "back_to_back pacing>pacer pacing>in_rounds radio_faults",
    ("station", "metrics"): "digest>monitor_line goodput",
    ("sim", "sim.air"): "air_options>options air_time broadcast bursts inlet noise outlet process"
    " real_time resampler server socket_options user_radio",
    ("sim", "sim.loop"): "backhaul conductor>stepper junction keeper>end_relay link_options>options"
    " loopback receiver_bank simulation typed_options",
}
_RENAMED = {
    **{"Scheduling": "Scheduler", "Sender": "Framer", "Reception": "Receiver"},
    **{"Settings": "SchedulerConfig", "Timing": "FramerConfig", "RateControl": "LinkAdaptation"},
    **{"Outbox": "ArqSender", "Reassembler": "ArqReceiver", "Dealer": "PacketAllocator"},
    **{"Ledger": "GoodputCounter", "Digest": "MonitorLine"},
    **{"Conductor": "Stepper", "Keeper": "EndRelay", "Output": "HandOver"},
}


def moves() -> Iterator[tuple[str, str]]:
    """Each old path, and today's."""
    for (old_package, new_package), modules in _MOVES.items():
        for old, _, new in (module.partition(">") for module in modules.split()):
            paths = f"gr_ceus.{old_package}.{old}", f"gr_ceus.{new_package}.{new or old}"
            yield paths[0].replace("..", "."), paths[1].replace("..", ".")


def todays_paths(path: str) -> list[str]:
    """Where the contents of a module of an earlier release are now. Empty if it has not moved."""
    found = [(old, new) for old, new in moves() if f"{path}.".startswith(f"{old}.")]
    longest = max((len(old) for old, _ in found), default=0)
    return [new + path[longest:] for old, new in found if len(old) == longest]


class _Finder:
    """Makes a module for an old path, with all the names of today's."""

    def find_spec(self, path: str, *_: Any) -> ModuleSpec | None:
        homes = todays_paths(path) if path.startswith("gr_ceus.") else []
        loader: Any = self
        return ModuleSpec(path, loader, is_package=True) if any(map(find_spec, homes)) else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, alias: ModuleType) -> None:
        homes = [import_module(path) for path in todays_paths(alias.__name__)]
        for home in homes:
            names = {key: value for key, value in vars(home).items() if not key.startswith("__")}
            vars(alias).update(names, __doc__=home.__doc__)
            vars(alias).update({old: names[new] for old, new in _RENAMED.items() if new in names})
        if hasattr(homes[0], "__all__"):
            vars(alias)["__all__"] = homes[0].__all__


sys.meta_path.insert(0, _Finder())
