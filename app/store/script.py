"""Lua scripts, each kept in a file of its own."""

import hashlib
import re
from importlib.resources import files

_INCLUDE = re.compile(rb"^-- include (\w+)", re.MULTILINE)


class Script:
    """The file `lua/NAME.lua` of a package. Its head says what it takes and returns.

    A line `-- include OTHER` stands for the file `lua/OTHER.lua`.
    """

    def __init__(self, package: str, name: str) -> None:
        text = files(package).joinpath("lua", f"{name}.lua").read_bytes()
        self.source: bytes = _INCLUDE.sub(lambda line: Script(package, line[1].decode()).source, text)
        self.sha = hashlib.sha1(self.source, usedforsecurity=False).hexdigest()
