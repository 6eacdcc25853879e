"""Network namespaces, each of which is a host of its own as far as IP can tell."""

import ctypes
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from gr_ceus.ip.system import RIGHTS, check_host, ip

_FOLDER = Path("/var/run/netns")  # where `ip netns` keeps them
_CLONE_NEWNET = 0x40000000
_OURS = re.compile(r"(ceus\d+)-(station|user\d+)").fullmatch


@contextmanager
def _opened(path: str | Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _enter(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(f"cannot enter a namespace: {os.strerror(ctypes.get_errno())}; {RIGHTS}")


@contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Devices, sockets and processes that this thread makes meanwhile belong to `namespace`."""
    if not namespace:
        yield
        return
    if not (_FOLDER / namespace).is_file():
        raise OSError(f"there is no namespace {namespace!r}; make it with `ip netns add`")
    with _opened("/proc/thread-self/ns/net") as home, _opened(_FOLDER / namespace) as there:
        _enter(there)
        try:
            yield
        finally:
            _enter(home)


@contextmanager
def _locked(path: str | Path, waits: bool) -> Iterator[None]:
    """The kernel frees the lock however its process ends."""
    import fcntl  # which Windows lacks

    with _opened(path) as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
        yield


def _ours() -> list[re.Match[str]]:
    return [name for path in _FOLDER.glob("ceus*") if (name := _OURS(path.name))]


def _is_in_use(cell: str) -> bool:
    with suppress(FileNotFoundError):
        try:
            with _locked(_FOLDER / f"{cell}-station", waits=False):
                return False
        except BlockingIOError:
            return True
    return False


@contextmanager
def _tidied() -> Iterator[None]:
    """One process at a time removes the namespaces that nobody holds, and may then add its own."""
    with _locked(_FOLDER.parent, waits=True):
        for name in _ours():
            if not _is_in_use(name[1]):
                ip("netns", "delete", name[0])
        yield


def remove_abandoned() -> None:
    with _tidied():
        pass


@contextmanager
def cell_namespaces(n_users: int) -> Iterator[list[str]]:
    """The names of new namespaces: the base station's, and then each user's."""
    check_host()
    with ExitStack() as stack:
        try:
            with _tidied():
                taken = {name[1] for name in _ours()}
                cell = next(f"ceus{n}" for n in count() if f"ceus{n}" not in taken)
                names = [f"{cell}-station", *(f"{cell}-user{user}" for user in range(n_users))]
                stack.callback(remove_abandoned)  # which runs once the lock below is free
                for name in names:
                    ip("netns", "add", name)
                    ip("-netns", name, "link", "set", "lo", "up")
                stack.enter_context(_locked(_FOLDER / names[0], waits=False))
        except OSError as error:
            raise OSError(f"cannot make network namespaces: {RIGHTS} ({error})") from None
        yield names
