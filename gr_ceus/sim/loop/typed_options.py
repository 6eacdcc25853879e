"""The simulator's options as a block gives them: some by argument, and the rest as typed flags."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from gr_ceus.channels import ChannelOptions
from gr_ceus.settings.declaration import declared
from gr_ceus.settings.flags import flag
from gr_ceus.sim.air.options import AirOptions
from gr_ceus.sim.air.socket_options import SocketOptions

_RENAMED = {"users": "n_users", "wideband": "multipath", "channels": "channel_file"}
_OFFERED = {
    flag(name): (name, each.kind)
    for name, each in declared(ChannelOptions, AirOptions, SocketOptions).items()
    if name not in declared(SocketOptions) or name in ("real_time", "redraw_at_soundings")
}


def _read_flags(typed: str | Sequence[str]) -> Iterator[tuple[str, str | bool]]:
    words = iter(shlex.split(typed) if isinstance(typed, str) else map(str, typed))
    for word in words:
        option, _, value = word.partition("=")
        if option not in _OFFERED:
            raise ValueError(
                f"options: {option} is no channel option or impairment of the simulator"
            )
        name, kind = _OFFERED[option]
        if kind is bool:
            if value:
                raise ValueError(f"options: {option} takes no value")
        elif not (value := value or next(words, "")):
            raise ValueError(f"options: {option} needs a value")
        yield name, value or True


@contextmanager
def naming_arguments(arguments: Mapping[str, Any]) -> Iterator[None]:
    """Complaints about flags that are `arguments` of the block use the block's names for them."""
    names = {flag(name): _RENAMED.get(name, name) for name in arguments}
    try:
        yield
    except (ValueError, OSError) as error:
        cause = re.sub(r"(?<!\S)--[a-z-]+", lambda each: names.get(each[0], each[0]), str(error))
        raise ValueError(cause) from None


def read_options(
    arguments: Mapping[str, Any], typed: str | Sequence[str]
) -> tuple[ChannelOptions, AirOptions, SocketOptions]:
    values = dict(arguments)
    for name, value in _read_flags(typed):
        if name in arguments:
            own = _RENAMED.get(name, name)
            raise ValueError(f"options: give {flag(name)} as the block's own {own}")
        values[name] = value
    with naming_arguments(arguments):
        return ChannelOptions.of(values), AirOptions.of(values), SocketOptions.of(values)
