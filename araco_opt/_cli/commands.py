"""What each command does with its arguments. Those that can end badly return an exit code."""

from __future__ import annotations

import sys
from argparse import Namespace
from io import TextIOWrapper
from pathlib import Path

from araco_opt._cli import check, report, run
from araco_opt._cli.lab import ask, tell
from araco_opt._cli.monitor import AllCallsFailed
from araco_opt._cli.output_file import is_stream
from araco_opt._cli.predict import forms
from araco_opt._cli.predict.prediction import Prediction
from araco_opt._cli.saved_files import OtherFile
from araco_opt._cli.status import Status
from araco_opt._cli.study import read_study
from araco_opt._cli.terminal import DONE, INTERRUPTED, UNSUCCESSFUL, fail


def do_check(flags: Namespace) -> int:
    return DONE if check.check(read_study(flags.study)) else UNSUCCESSFUL


def do_run(flags: Namespace) -> int:
    study = read_study(flags.study)
    try:
        result = run.run(study, flags.quiet, flags.trust_checkpoint)
    except AllCallsFailed as error:
        return fail(str(error), UNSUCCESSFUL)
    print(Status(result, study).as_text())
    if result.stop_reason == "interrupted":
        return fail("interrupted. The same command resumes.", INTERRUPTED)
    return DONE if result.success else UNSUCCESSFUL


def do_status(flags: Namespace) -> None:
    status = OtherFile.at(flags.study) or Status.of(flags.study)
    print(status.as_json() if flags.json else status.as_text())


def do_predict(flags: Namespace) -> None:
    prediction = Prediction(flags.study, flags.values)
    print(forms.as_json(prediction) if flags.json else forms.as_text(prediction))


def do_ask(flags: Namespace) -> None:
    count = int(not flags.pending) if flags.n is None else flags.n
    if flags.output is None and isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    study = read_study(flags.study)
    message = ask.ask(study, count, flags.output, flags.pending, flags.fix, flags.explore)
    _announce(message, flags.output)


def do_tell(flags: Namespace) -> None:
    mark = {"point": ".", "comma": ","}.get(flags.decimal)
    print(tell.tell(read_study(flags.study), flags.sheet, flags.correct, flags.add, mark))


def do_report(flags: Namespace) -> None:
    _announce(report.report(flags.study, flags.output), flags.output)


def _announce(message: str, output: Path | None) -> None:
    """Say what was written. If that may have gone to standard output, keep out of it."""
    print(message, file=sys.stderr if output is None or is_stream(output) else sys.stdout)
