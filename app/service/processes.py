"""Child processes end with their parent. This module must stay quick to import."""

import multiprocessing
import os
import threading


def exit_with_parent() -> None:
    """An orphan would hold on to the port or to memory."""
    parent = multiprocessing.parent_process()
    if parent is None:
        return

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
