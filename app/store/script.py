"""Lua scripts, each kept in a file of its own."""

import hashlib
from importlib.resources import files


class Script:
    """The file `lua/NAME.lua` of a package. Its head says what it takes and returns."""

    def __init__(self, package: str, name: str) -> None:
        self.source = files(package).joinpath("lua", f"{name}.lua").read_bytes()
        self.sha = hashlib.sha1(self.source, usedforsecurity=False).hexdigest()
