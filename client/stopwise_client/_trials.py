"""The experiment as a recorder's thread sees it: where trials go, and what it last said."""

from __future__ import annotations

from stopwise_client._connection import Connection, Json
from stopwise_client._errors import RefusedError, logger

_RECEIPT_FIELDS = ("accepted", "duplicates", "skipped", "ignored_fields")


class TrialDestination:
    noun = "trial"

    def __init__(self, connection: Connection, path: str, design: bytes | None) -> None:
        self.decision: Json | None = None
        self.refused: list[Json] = []
        self._connection = connection
        self._path = path
        self._design = design
        self._may_read = True
        self._warned: set[str] = set()

    @property
    def stopped(self) -> bool:
        return self.decision is not None and bool(self.decision["stopped"])

    def identify(self, owner: str | None, idle: bool) -> str | None:
        """The experiment's creation time. Asked when idle too, as somebody else may stop the experiment."""
        if idle and self.stopped:
            return None
        # Only before the first meeting: an experiment that was deleted is not brought back.
        experiment = (self._register() if owner is None else None) or self._read()
        if experiment is None:
            return None
        created_at = str(experiment["created_at"])
        if owner in (None, created_at):
            self._learn(experiment["decision"])
        return created_at

    def post(self, array: bytes) -> None:
        reply = self._connection.call("POST", f"{self._path}/observations", array, expect="accepted")
        if "stopped" in reply:
            self._learn({name: value for name, value in reply.items() if name not in _RECEIPT_FIELDS})

    def note(self, refusals: list[Json]) -> None:
        self.refused.extend(refusals)

    def _register(self) -> Json | None:
        if self._design is None:
            return None
        experiment = self._ask("PUT", self._design)
        if experiment is None:
            logger.warning("Stopwise: this key may not register, so the design already there applies.")
            self._design = None
        return experiment

    def _read(self) -> Json | None:
        if not self._may_read:
            return None
        experiment = self._ask("GET")
        if experiment is None:
            logger.warning("Stopwise: this key may not read the decision, so `stopped` will stay False.")
            self._may_read = False
        return experiment

    def _ask(self, method: str, body: bytes | None = None) -> Json | None:
        """None if the key is not allowed this, but may add trials."""
        try:
            return self._connection.call(method, self._path, body, expect="created_at")
        except RefusedError as error:
            if error.status != 403 or not error.code:  # A 403 without a code is a proxy's, and may pass.
                raise
        self.post(b"[]")
        return None

    def _learn(self, decision: Json) -> None:
        self.decision = decision
        for warning in decision.get("warnings", ()):
            if warning["code"] not in self._warned:
                self._warned.add(warning["code"])
                logger.warning("Stopwise: %s", warning["message"])
