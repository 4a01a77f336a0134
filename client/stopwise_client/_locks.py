"""A lock on an open file, which the system lifts when the file is closed or its process dies."""

import os
import sys

if sys.platform == "win32":
    import msvcrt

    # A Windows lock also bars reading and writing, so it covers one byte far past any real journal's end.
    _LOCKED_BYTE = 2**40

    def lock(descriptor: int) -> None:
        """Raises OSError if another holds it."""
        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def lock(descriptor: int) -> None:
        """Raises OSError if another holds it."""
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
