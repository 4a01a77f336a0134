"""What every process of the service does first. It must stay quick to import."""

import multiprocessing
import os
import threading

_LARGE_BLOCK_BYTES = 2**24


def prepare_process() -> None:
    _exit_with_parent()
    # Freeing one large block stops glibc from returning each batch's memory to the kernel.
    bytes(_LARGE_BLOCK_BYTES)


def _exit_with_parent() -> None:
    """An orphan would hold on to the port or to memory."""
    parent = multiprocessing.parent_process()
    if parent is None:
        return

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
