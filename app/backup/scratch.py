"""What saving and loading share: both work through scratch keys, which Redis may lose."""

from app.errors import UnfitStoreError


def copy_lost(experiment_id: str) -> UnfitStoreError:
    return UnfitStoreError(
        f"Redis lost part of its working copy of {experiment_id!r}, by eviction, a restart or a failover. "
        "Check that maxmemory-policy is noeviction, and run this again."
    )
