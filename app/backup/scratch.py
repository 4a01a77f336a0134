"""What saving and loading share: both work through scratch keys, which Redis may lose."""

import hashlib

from app.errors import UnfitStoreError
from app.store.script import Script


class ScratchScript(Script):
    def __init__(self, name: str) -> None:
        super().__init__(__package__, name)
        self.source = self.source.replace(b"-- include size\n", Script(__package__, "size").source)
        self.sha = hashlib.sha1(self.source, usedforsecurity=False).hexdigest()


def copy_lost(experiment_id: str) -> UnfitStoreError:
    return UnfitStoreError(
        f"Redis lost part of its working copy of {experiment_id!r}, by eviction, a restart or a failover. "
        "Check that maxmemory-policy is noeviction, and run this again."
    )
