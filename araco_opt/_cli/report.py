"""The `report` command: it adds to a summary's page what only a study knows, and the plots."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._cli.constraints import read_constraints
from araco_opt._cli.lab.ids import free_ids
from araco_opt._cli.lab.rounding import as_written
from araco_opt._cli.lab.sheet import ID
from araco_opt._cli.pictures import pictures_of
from araco_opt._cli.program.folders import split_folder_hint
from araco_opt._cli.status import Status
from araco_opt._cli.terminal import announce, is_stream, warn, write_output
from araco_opt._input.errors import InputError
from araco_opt._report.fields import by_name, own_column
from araco_opt._report.page import END_OF_TITLE, as_page
from araco_opt._report.phrases import value_text
from araco_opt._space.reading import column_name

_DECIMAL_NUMBER = re.compile(r"[-+]?\d*\.\d+(?:e[-+]?\d+)?")  # ignored when grouping failures


def report(path: Path, output: Path) -> None:
    """Write the page about a study or a saved run."""
    is_replaced = output.exists() and not is_stream(output)
    if is_replaced and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output} exists, and is no report. Give a name that ends in .html.")
    page = _page(Status.of(path), path.name)
    earlier = output.read_bytes() if is_replaced else b""
    is_foreign = bool(earlier) and END_OF_TITLE not in earlier
    if kept := write_output(output, page.encode(errors="replace"), keeps_old=is_foreign):
        announce(f"The earlier {output} was no report of ours, and is now {kept}.", output)
    announce(f"Wrote {output}", output)


def _page(status: Status, file_name: str) -> str:
    study, texts = status.study, status.constraints
    constraints = None if texts is None else read_constraints(texts, status.result.variables)
    try:
        pictures, no_plots = pictures_of(status, constraints), ""
    except ImportError as error:
        pictures, no_plots = {}, f"There are no plots. {error}"
        warn(no_plots)
    return as_page(
        status,
        # The study's own outputs show the errors.
        left_out=[f"{name}_stderr" for name in study.stderr] if study else [],
        file_name=file_name,
        # Its arguments may hold keys and tokens.
        program=study and study.simulator and re.split(r"\s", study.simulator.command[0])[0],
        derived=study.derived.texts if study else {},
        constraints=study.constraints if study else [],
        call="trial" if study and not study.simulator else "call",
        pending=_pending(status),
        failures=_failures(status.result),
        pictures=pictures,
        no_plots=no_plots,
    )


def _pending(status: Status) -> dict[str, Any]:
    """Return the table of the points that have no result yet. Only trials by hand have numbers."""
    study, names, rows = status.study, list(map(column_name, status.result["variables"])), []
    points = dict(zip(free_ids(status.result["history"].get(ID, ())), status.pending, strict=False))
    if study and not study.simulator:
        points = as_written(study, points)
    for number, point in points.items():
        cells = [value_text(by_name(point).get(name, "")) for name in names]
        rows.append({"number": number, "kind": "pending", "cells": cells})
    return {"headings": names, "rows": rows}


def _failures(result: Any) -> list[dict[str, Any]]:
    """Return the causes, the commonest first."""
    errors, by_cause = own_column(result, "error"), defaultdict(list)
    for position in np.flatnonzero(own_column(result, "failed")):
        by_cause[_DECIMAL_NUMBER.sub("", split_folder_hint(errors[position])[0])].append(position)
    rows = []
    for positions in sorted(by_cause.values(), key=len, reverse=True):
        cause, folder = split_folder_hint(errors[positions[-1]])
        calls = [position + 1 for position in positions]
        rows.append({"cause": cause or "It gave no number.", "calls": calls, "folder": folder})
    return rows
