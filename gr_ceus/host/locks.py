"""Keeps a second writer from a file, but no reader."""

import errno
import os
import struct
import sys

_FAR_BYTE = 2**31 - 2  # HDF5's readers lock whole files in another way, which does not meet this


def claim(descriptor: int) -> bool:
    """Lock the file until it is closed. False if another has. True where nothing can be locked."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, 2**62, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            if hasattr(fcntl, "F_OFD_SETLK"):  # which also keeps out a writer in this process
                lock = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, _FAR_BYTE, 1, 0)
                fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, lock)
            else:
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _FAR_BYTE)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
