"""What IP needs of the host: Linux, the rights, and iproute2's `ip`."""

import os
import shutil
import subprocess
import sys

TUN = "/dev/net/tun"
RIGHTS = "run it as root, as with sudo; a container also needs NET_ADMIN, SYS_ADMIN and " + TUN


def _program() -> str | None:
    return shutil.which("ip", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))


def check_host() -> None:
    if sys.platform != "linux":
        raise OSError("IP over the link needs Linux, for its TUN devices and network namespaces")
    if not _program():
        raise OSError("IP over the link needs the program `ip`; install iproute2")


def ip(*words: str) -> str:
    """Run `ip` in the calling thread's network namespace, and return what it prints."""
    check_host()
    # In a session of its own, so that Ctrl-C does not leave its work half done.
    done = subprocess.run(
        [str(_program()), *words], capture_output=True, text=True, start_new_session=True
    )
    if done.returncode:
        raise OSError(f"`ip {' '.join(words)}` failed: {done.stderr.strip()}")
    return done.stdout
