"""How a command fails."""

EXIT_ERROR = 1


class CommandError(Exception):
    """A failure to tell the user in one sentence, with no traceback."""
