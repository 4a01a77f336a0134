import asyncio

import pytest

from app.errors import NewerFormatError
from app.settings import Settings
from app.store.checks import startup_warnings
from app.store.transport import connect

pytestmark = pytest.mark.store


def warnings_for(url):
    async def ask():
        link = connect(Settings(redis_url=url))
        try:
            return await startup_warnings(link)
        finally:
            await link.close()

    return asyncio.run(ask())


@pytest.mark.parametrize(
    ("setting", "value"),
    [("appendonly", "no"), ("appendfsync", "everysec"), ("maxmemory-policy", "allkeys-lru")],
)
def test_a_setting_that_could_lose_data_draws_a_warning(start_redis, setting, value):
    store = start_redis()
    assert warnings_for(store.url) == []
    store.client.config_set(setting, value)
    [warning] = warnings_for(store.url)
    assert f"Set {setting}" in warning


def test_a_password_a_database_and_a_hidden_config_command(start_redis):
    store = start_redis()
    store.client.execute_command("ACL", "SETUSER", "lab", "on", ">p@ss", "~*", "+@all", "-config")
    assert warnings_for(f"redis://lab:p%40ss@127.0.0.1:{store.port}/3") == []


def test_a_newer_store_is_refused(start_redis):
    store = start_redis()
    store.client.set("stopwise:format", 2)
    with pytest.raises(NewerFormatError, match=r"format 2.*Upgrade"):
        warnings_for(store.url)
