"""Messages on standard error."""

import sys
from contextlib import suppress


def say(line: str) -> None:
    with suppress(OSError):  # a closed terminal or pipe is no reason to lose calls
        print(line, file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"araco-opt: warning: {message}")
