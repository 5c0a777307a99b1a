"""An outside program as an objective function, which can be sent to other machines."""

from __future__ import annotations

import math
import traceback
import uuid
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._cli.program import folders, processes
from araco_opt._cli.program.failures import CallFailed, OutputUnreadable, ProgramFailed
from araco_opt._cli.program.inputs import Inputs
from araco_opt._cli.program.outputs import Reader
from araco_opt._cli.study import Study
from araco_opt._input.errors import InputError

SEED = "call seed"  # the output that records what {{seed}} was
FINISHED = "araco-opt.finished"  # marks a call whose program worked, whatever was read then


class Bug(Exception):
    """Carries a fault of our own out of the run, which would count it as a failed call."""


class Simulator:
    def __init__(self, study: Study, is_local: bool) -> None:
        if study.simulator is None:
            raise InputError("it has no [simulator]. For trials by hand, use ask and tell.")
        self.study, self.settings = study, study.simulator
        self.inputs = Inputs(self.settings, study.variables, study.folder, is_local, study.encoding)
        self.calls_folder = study.calls_folder.absolute()
        self.run = uuid.uuid4().hex

    def __call__(
        self, point: dict[str, Any], rng: np.random.Generator | None = None
    ) -> dict[str, Any]:
        folder = folders.new_folder(self.calls_folder)
        try:
            seed = self.execute(folder, point, rng)
            outputs = self.study.derived.added_to(Reader(self.study, folder).outputs(), point)
        except (CallFailed, OSError) as error:
            processes.wait_for_stop(self.run, error)
            kind = type(error) if isinstance(error, CallFailed) else ProgramFailed
            raise kind(folders.with_folder_hint(folder, self.explained(error, folder))) from None
        except Exception as error:
            raise Bug(traceback.format_exc()) from error
        own = {folders.FOLDER: folders.short_name(folder)} | ({SEED: seed} if seed else {})
        return self.study.with_errors(as_recorded(outputs, self.study.outputs)) | own

    def execute(
        self, folder: Path, point: dict[str, Any], rng: np.random.Generator | None
    ) -> int | None:
        """Run the program in the folder. Return the seed that it was given, if it takes one."""
        seed = int(rng.integers(1, 2**31)) if rng and self.inputs.uses_seed else None
        command = self.inputs.prepare(folder, point, seed)
        processes.execute(command, folder, self.inputs.stdin, self.settings, self.run)
        (folder / FINISHED).touch()
        return seed

    def explained(self, error: Exception, folder: Path) -> str:
        """Return the error's message, with what the program has said about it."""
        censor = self.inputs.without_arguments
        if isinstance(error, OutputUnreadable):
            return censor(str(error))
        said = Reader(self.study, folder).last_words(censor)
        return f"{error} The program ended with {said}." if said else str(error)


def as_recorded(outputs: Mapping[str, Any], needed: Collection[str]) -> dict[str, Any]:
    """Record a missing output that is not needed as NaN, so that its column stays numeric."""
    return {
        name: math.nan if value is None and name not in needed else value
        for name, value in outputs.items()
    }
