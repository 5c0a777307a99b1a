"""The summary of a study or a saved run, as `run`, `status` and `report` show it."""

from __future__ import annotations

from pathlib import Path

from araco_opt._cli.encodings import decoded, encoding_of
from araco_opt._cli.lab.ids import ID
from araco_opt._cli.program.folders import FOLDER
from araco_opt._cli.result_so_far import ResultSoFar, file_result, study_result
from araco_opt._cli.study import Study, read_study
from araco_opt._cli.terminal import warn
from araco_opt._report import forms
from araco_opt._report.summary import Content, Summary
from araco_opt._saving.saved_run import SavedRun


class Status(Summary):
    def __init__(self, so_far: ResultSoFar, study: Study | None) -> None:
        super().__init__(so_far.result, pending=list(so_far.pending), notices=so_far.notices)
        self.study = study
        # These are stored among the outputs, but the user did not measure them.
        self.folder = so_far.result.outputs.pop(FOLDER, None)
        self.trial = so_far.result.outputs.pop(ID, None)
        if study:
            self.title, self.units = study.title, study.units

    @classmethod
    def of(cls, path: Path) -> Status:
        """Read a study file or a saved run, and warn of what has changed since its calls."""
        with path.open("rb") as file:
            start = file.read(200)
        is_study = not decoded(start, encoding_of(start)).lstrip().startswith("{")  # as in TOML
        study = read_study(path) if is_study else None
        so_far = study_result(study) if study else file_result(SavedRun.read(path))
        for notice in so_far.notices:
            warn(notice)
        return cls(so_far, study)

    def as_text(self) -> str:
        return forms.as_text(self)

    def as_json(self) -> str:
        return forms.as_json(self)

    def rows(self) -> dict[str, Content]:
        """`nit` is left out, since it means nothing to those who do not know the algorithm."""
        return {name: row for name, row in super().rows().items() if name != "nit"}
