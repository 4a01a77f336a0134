"""How commands reach Redis."""

from collections.abc import Callable, Sequence
from typing import Any

import hiredis
from redis import exceptions
from redis.asyncio import ConnectionPool

from app.settings import Settings
from app.store.link import Command, Link

_pack: Callable[[Any], bytes] = hiredis.pack_command


class ServerTransport:
    """One connection to one server."""

    def __init__(self, pool: ConnectionPool) -> None:
        self._connection = pool.connection_class(**pool.connection_kwargs)

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        connection = self._connection
        if not connection.is_connected:
            await connection.connect()
        await connection.send_packed_command(map(_pack, commands), check_health=False)
        replies: list[Any] = []
        for _ in commands:
            try:
                replies.append(await connection.read_response())
            except exceptions.ResponseError as error:
                replies.append(error)
        return replies

    async def close(self) -> None:
        await self._connection.disconnect()


def connect(settings: Settings) -> Link:
    # The link has its own deadline and resends by itself.
    return Link(
        ServerTransport(ConnectionPool.from_url(str(settings.redis_url), protocol=2, socket_timeout=None))
    )
