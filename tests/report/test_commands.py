"""What `status` and `report` show, and how the commands write their files."""

import errno
import re
import sys
from pathlib import Path

import pytest
from helpers import FIXTURES, bowl

from araco_opt import AracoOptimizer, minimize, repeat
from araco_opt._saving import files, lines

STUDY = 'objective = "y"\n[variables]\nx = { range = [0, 1] }'


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """They take most of a report's time."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def page():
    return Path("report.html").read_text(encoding="utf-8")


def test_status_and_report_have_the_results_own_message_and_basin(cli):
    result = minimize(bowl, [(0, 1)], max_evals=12, checkpoint="run.jsonl", random_state=0)
    cli("report", on="run.jsonl")
    basin = f"{result.times_found} of {result.local_searches} local searches led to this basin"
    for shown in (repr(result), cli("status", on="run.jsonl").out, page()):
        assert result.message in shown and basin in shown
    assert cli.status("run.jsonl")["kind"] == "run"


@pytest.mark.parametrize(
    ("name", "writer", "content"),
    [
        ("v1-experiment.jsonl", "repeat", {"kind": "experiment", "finished_runs": 2}),
        ("v2/search.jsonl", "AracoSearchCV", {"kind": "search", "candidates": 5, "fits": 10}),
        (
            "v2-comparison/runs.jsonl",
            "compare",
            {"kind": "comparison", "problems": 1, "methods": 3, "finished_runs": 5},
        ),
    ],
)
def test_each_kind_of_file_is_known(cli, name, writer, content):
    path = str(FIXTURES / name)
    assert cli.status(path) == content
    status, report = cli("status", on=path), cli("report", on=path)
    assert (status.code, report.code, Path("report.html").exists()) == (0, 2, False)
    assert f"is a checkpoint of {writer}. It holds" in status.out
    assert status.out.strip() in report.err


def test_the_store_of_a_benchmark_is_known(cli):
    files.replace_file(Path("store"), [lines.header("benchmark"), {"key": "a", "result": None}])
    assert cli.status("store") == {"kind": "benchmark", "finished_runs": 1}


@pytest.mark.parametrize(("command", "name"), [("report", "report.html"), ("ask", "trials.csv")])
@pytest.mark.parametrize("addition", ["", "a note\n"])
def test_a_full_disk_is_named_and_spoils_nothing(cli, monkeypatch, command, name, addition):
    def replace(temporary, target):
        if Path(target).name == name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_replace(temporary, target)

    def contents():
        return {path: path.read_bytes() for path in Path().iterdir()}

    cli.write(STUDY)
    cli(command, "-o", name)
    if addition:  # so that the file is to be kept under another name
        content = addition if command == "report" else f"{addition}id,x,y\n"
        Path(name).write_text(content)
    before, real_replace = contents(), Path.replace
    monkeypatch.setattr(Path, "replace", replace)
    said = cli(command, "-o", name)
    assert (said.code, contents()) == (2, before)
    assert f"{name}: No space left on device." in said.err


@pytest.mark.parametrize("name", ["x", "trial"])
def test_the_table_of_calls_has_the_users_columns(cli, name):
    optimizer = AracoOptimizer({name: (0, 1)})
    optimizer.tell({name: 0.5}, 3)
    optimizer.save("run.jsonl")
    cli("report", on="run.jsonl")
    headings = re.findall("<th>([^<]+)</th>", page().partition("<h2>The calls")[2])
    assert headings == ["Call", "objective", name]


def test_status_counts_the_runs_of_an_experiment_whose_budget_was_raised(cli):
    for budget in (3, 5):
        repeat(sum, [(1, 2)], n_runs=2, max_evals=budget, checkpoint="runs.jsonl")
    assert cli.status(on="runs.jsonl") == {"kind": "experiment", "finished_runs": 2}
