"""Whether this process is the command line's own, and not a caller's that has imported us."""

_is_command_line = False


def claim() -> None:
    """Note that this process was started as the `splashflow` command."""
    global _is_command_line
    _is_command_line = True


def is_command_line() -> bool:
    return _is_command_line
