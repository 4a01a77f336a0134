"""The exception tree, and the log for what a background thread cannot raise."""

from __future__ import annotations

import logging

# It has no handler of its own, so a script that sets up no logging still sees it on standard error.
logger = logging.getLogger("stopwise_client")


class StopwiseError(Exception):
    """The base of this package's errors."""


class RefusedError(StopwiseError):
    """The service said no, and stored nothing. `code` is stable; `row` counts from 1."""

    def __init__(self, message: str, status: int = 0, code: str = "", row: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.row = row


class UnavailableError(StopwiseError):
    """No usable answer came. The request may or may not have been stored."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after
