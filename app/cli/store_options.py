"""For commands that work on the store itself, whether or not a service is running on it."""

import argparse
import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from app.cli.errors import CommandError
from app.errors import ServiceError, UnavailableError
from app.settings import add_flags, read_settings
from app.store.link import Link
from app.store.location import store_url
from app.store.transport import connect

T = TypeVar("T")


def add_store_flags(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, ["data_dir", "redis_url"])


def with_store(arguments: argparse.Namespace, work: Callable[[Link], Awaitable[T]], *, create: bool) -> T:
    """Without `create`, a data folder that does not exist is a mistake."""
    settings = read_settings(arguments)
    if not create and not settings.redis_url and not settings.data_dir.is_dir():
        raise CommandError(f"There is no data folder {settings.data_dir}; give --data-dir or --redis-url.")

    async def run(link: Link) -> T:
        try:
            return await work(link)
        finally:
            await link.close()

    with store_url(settings.redis_url, settings.data_dir, join=True) as url:
        try:
            link = connect(settings.model_copy(update={"redis_url": url}))
        except ValueError as error:
            raise CommandError(f"The Redis URL cannot be used: {error}.") from None
        try:
            return asyncio.run(run(link))
        except ServiceError as error:
            away = type(error) is UnavailableError
            raise CommandError("Redis is not answering; check its URL." if away else str(error)) from None
