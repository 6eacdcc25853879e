"""The key that a base station and its users share, for ZMQ's CURVE.

The file holds one secret key, from which the base station's public key follows. CURVE never sends
that public key, and a handshake needs it, so only those who have the file can connect.
"""

import os
from pathlib import Path

import zmq

_COMMENT = "# A gr-ceus feedback key. Whoever has this file can send feedback: keep it private.\n"
_LONGEST_FILE = 4096


def write_key(path: str) -> None:
    """Make a new key, in a file that only its owner can read."""
    secret = zmq.curve_keypair()[1].decode()
    try:
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(f"{_COMMENT}secret-key = {secret}\n")
    except FileExistsError:
        raise OSError(f"{path} exists, and a new key would lock out those who have it") from None


def read_key(path: str) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(_LONGEST_FILE)
    except OSError as error:
        raise ValueError(f"cannot read key_file {path}: {error.strerror}") from None
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell and Notepad may save it
    for line in data.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines():
        name, _, secret = (part.strip() for part in line.partition("="))
        if name == "secret-key" and len(secret) == 40:
            try:
                zmq.curve_public(secret.encode())
            except (zmq.ZMQError, ValueError):
                break
            return secret.encode()
    raise ValueError(f"key_file {path} holds no key; make one with `gr-ceus keygen`")


def curve_options(path: str, is_base_station: bool) -> dict[int, int | bytes]:
    """Socket options for the key in `path`, and none if that is empty."""
    if not path:
        return {}
    secret = read_key(path)
    if is_base_station:
        return {zmq.CURVE_SERVER: 1, zmq.CURVE_SECRETKEY: secret}
    own = dict(zip((zmq.CURVE_PUBLICKEY, zmq.CURVE_SECRETKEY), zmq.curve_keypair(), strict=True))
    return {zmq.CURVE_SERVERKEY: zmq.curve_public(secret), **own}
