"""Messages on standard error."""

import sys
from contextlib import suppress

DONE, UNSUCCESSFUL, REFUSED, INTERRUPTED = 0, 1, 2, 130  # exit codes


def say(line: str) -> None:
    with suppress(OSError):  # a closed terminal or pipe is no reason to lose calls
        print(line, file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"araco-opt: warning: {message}")


def fail(message: str, code: int = REFUSED) -> int:
    say(f"araco-opt: {message.rstrip()}")
    return code
