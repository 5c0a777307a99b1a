"""The main loop of a worker process."""

from __future__ import annotations

import faulthandler
import multiprocessing
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle

from araco_opt._runners.raised import Raised
from araco_opt._runners.workers.settings import ProcessSettings

FUNCTION, ARGUMENT, EXIT = b"f", b"a", b"x"  # the first byte of a message to a worker
STARTED, RETURNED, RAISED = b"s", b"r", b"e"  # and of one from it

_STDERR = 2


def serve(connection: Any, settings: ProcessSettings) -> None:
    if sys.platform != "win32":
        os.setsid()  # so that one signal reaches all that a call starts
    multiprocessing.current_process().daemon = False  # a call may start processes of its own
    faulthandler.enable(_STDERR)  # shows the line of a segfault
    # On Windows, Ctrl-C also reaches the workers that are idle.
    with suppress(EOFError, OSError, KeyboardInterrupt), connection:
        _answer_messages(connection, settings)
    # `multiprocessing` next waits for this process's children. The workers of a call's own pools
    # exit only on the hooks that this runs, which it would otherwise run after that wait.
    getattr(threading, "_shutdown", lambda: None)()


def _answer_messages(connection: Any, settings: ProcessSettings) -> None:
    function: Callable[[Any], Any] | None = None
    pickled, initializer = b"", settings.initializer
    while connection.poll(settings.idle_worker_timeout):
        if (message := connection.recv_bytes()) == EXIT:
            return
        if message.startswith(FUNCTION):
            function, pickled = None, message
            continue
        try:
            if initializer is not None:  # here, so that its exception reaches the user
                initializer(*settings.initargs)
                initializer = None
            if function is None:
                function, pickled = pickle.loads(memoryview(pickled)[1:]), b""
            argument = pickle.loads(memoryview(message)[1:])
            connection.send_bytes(STARTED)  # only now, since loading may import a lot
            reply = RETURNED + cloudpickle.dumps(function(argument))
        except BaseException as error:
            reply = RAISED + cloudpickle.dumps(Raised.of(error))
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):
                stream.flush()
        connection.send_bytes(reply)
