"""`araco-opt run`, on small programs."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from helpers import has_ended, quick_processes, wait_until

from araco_opt import AracoOptimizer
from araco_opt._cli.main import main
from araco_opt._cli.program.simulator import Bug
from araco_opt._saving import lines

NEEDS_POSIX = pytest.mark.skipif(os.name != "posix", reason="needs signals or a shell")
BOWL = "print('f =', (x - 3) ** 2, 'kg'); print('g =', x)"
HANGS = """
import os, subprocess, sys, time
sleep = [sys.executable, "-S", "-c", "import time; time.sleep(60)"]
child = subprocess.Popen(sleep, start_new_session=True)
open("../../pids.tmp", "w").write(f"{os.getpid()} {child.pid}")
os.rename("../../pids.tmp", "../../pids")
time.sleep(60)
"""


def write_study(cli, code=BOWL, top="max_evals = 6", simulator=""):
    Path("program.py").write_text(f"x = {{{{x}}}}\n{code}")
    cli.write(
        f'objective = "f"\nseed = 0\n{top}\n[variables]\nx = {{ range = [0, 1] }}\n[simulator]\n'
        f"command = {json.dumps([sys.executable, '-S', 'program.py'])}\n"
        f'templates = ["program.py"]\n{simulator}'
    )


def hangs_at(call):
    return f"import os\nif os.getcwd().endswith('{call:04d}'):\n    exec({HANGS!r})\n{BOWL}"


def history():
    return AracoOptimizer.load("study.state.jsonl").history


def folders():
    return sorted(path.name for path in Path("study.calls").iterdir())


def run_and_exit():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(os.open("stderr", os.O_WRONLY | os.O_CREAT), 2)
    sys.exit(main(["run", "study.toml"]))


@contextmanager
def running_until(stop):
    """Run the study in another process, and send it that signal at the end."""
    process = quick_processes().Process(target=run_and_exit)
    process.start()
    try:
        yield process
    finally:
        os.kill(process.pid, stop)
        process.join()


def all_are_gone():
    return wait_until(lambda: all(map(has_ended, Path("pids").read_text().split())), 10)


@pytest.mark.slow
def test_a_run_leaves_its_range_and_keeps_a_folder_for_each_call(cli):
    write_study(cli, top="max_evals = 30\nworkers = 2")  # enough to arrive, and to show it
    assert cli("run").code == 0
    status = cli.status()
    assert (status["nfev"], status["pending"], status["success"]) == (30, 0, True)
    assert status["x"]["x"] > 1  # how far it gets depends on the order in which calls end
    assert status["outputs"] == {"f": status["fun"], "g": status["x"]["x"]}
    assert f"f = {status['fun']} kg" in Path(status["folder"], "stdout.txt").read_text()
    assert cli("run").code == 0
    assert len(folders()) == 30


@pytest.mark.slow
def test_a_reader_that_leaves_early_is_no_error(cli):
    write_study(cli, top="max_evals = 1")
    cli("run")
    command = [sys.executable, "-m", "araco_opt", "status", "study.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.slow
def test_edits_of_the_study_keep_every_call(cli):
    write_study(cli)
    cli("run")
    before = history()
    cli.edit("[0, 1] }", '[4, 5], bounds = [4, 9] }\nk = { choices = ["a", "b"] }')
    assert "so_far = ..." in cli("run").err
    cli.edit('"b"] }', '"b"], so_far = "a" }\n[subject_to]\ng = { min = 4.5 }')
    cli.edit("max_evals = 6", "max_evals = 14")
    assert cli("run").code == 0
    assert history()["fun"][:6].tolist() == before["fun"].tolist()
    assert (len(folders()), cli.status()["x"]["x"] >= 4.5) == (14, True)
    cli.edit("g = {", "h = {")
    assert "no output 'h'" in cli("run").err
    assert cli.status()["nfev"] == 14


@NEEDS_POSIX
def test_values_stay_text_and_files_arrive_as_they_are(cli):
    nasty = "$(touch hit); `a` {{x}} 'b' \"é\""
    word = json.dumps(nasty)
    Path("data").mkdir()
    Path("data/mesh.bin").write_bytes(b"\xff{{x}}")
    Path("deck.inp").write_bytes(b'caf\xe9 {{ x:.2f }}\r\n{{1, 2}} {{"a": 1}} {{{n}}}\r\n')
    cli.write(
        f'objective = "f"\nmax_evals = 1\nx0 = [{{ x = 0.25, word = {word}, n = 2 }}]\n'
        f"[variables]\nx = {{ range = [0, 1] }}\nword = {{ choices = [{word}] }}\n"
        "n = { range = [1, 3], integer = true }\n[simulator]\n"
        'command = ["printf", "%s\\\\nf = 1", "{{word}}"]\ntemplates = ["deck.inp"]\n'
        'files = ["data"]'
    )
    assert cli("run").code == 0
    folder = Path("study.calls/0001")
    assert (folder / "stdout.txt").read_text(encoding="utf-8") == f"{nasty}\nf = 1"
    assert (folder / "deck.inp").read_bytes() == b'caf\xe9 0.25\r\n{{1, 2}} {{"a": 1}} {2}\r\n'
    assert (folder / "data/mesh.bin").read_bytes() == b"\xff{{x}}"


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("f = 9\n  f=1.5D+03 kg\nf = done", "", {"f": 1500}),
        ("f = -.5-101 at= 3\r\nv(out) = 2.", "", {"f": -0.5e-101, "v(out)": 2, "at": 3}),
        ("\x1b[1mf\x1b[0m = 12, converged", "", {"f": 12}),
        ("f = 1\ns = 1, 2d0 3 (4 steps)", "outputs.s.array = true", {"f": 1, "s": [1, 2, 3]}),
        ("f = 1\ns = [1. 2.\n 3.]", "outputs.s = {}", {"f": 1, "s": [1, 2, 3]}),
        ("Mass: 1\nMass: 2 3", "outputs.f = { pattern = 'Mass', match = 'last' }", {"f": 2}),
        ("a 4 b", "outputs.f = { pattern = 'a (\\S+) b', file = 'out' }", {"f": 4}),
        (
            "f = 0\nnode 1 5\nnode 2 6",
            "outputs.s = { pattern = '^node \\d+', array = true }",
            {"f": 0, "s": [5, 6]},
        ),
        ('{"f": 2, "a": {"b": 3}, "note": "x"}', 'results = "out"', {"f": 2, "a.b": 3}),
        ("f = 1\nf = *****", "", {}),
        ("f = 1\nf = NaN", "", {}),
    ],
)
def test_outputs_are_read(cli, text, settings, expected):
    code = f"print({text!r}); open('out', 'w').write({text!r})"
    write_study(cli, code, "max_evals = 1", settings)
    assert cli("run").code == (0 if expected else 1)
    assert (cli.status()["nfev"], cli.status()["outputs"]) == (1, expected)


@pytest.mark.parametrize(
    ("code", "calls", "cause"),
    [
        ("print('ff = 1, g = 2'.replace('ff', 'F'))", 1, "Did you mean 'F'?"),
        ("print('mass = 1')", 3, "which has mass"),
        ("print('f = 1,5')", 3, "comma"),
        ("raise SystemExit('no licence')", 10, "exit code 1. The program ended with 'no licence'"),
    ],
)
@pytest.mark.slow
def test_a_program_that_never_works_stops_the_run_and_costs_no_budget(cli, code, calls, cause):
    write_study(cli, code, "max_evals = 50")
    said = cli("run", "-q")
    assert (said.code, len(folders()), cli.status()["nfev"]) == (1, calls, 0)
    assert cause in said.err
    assert f"Look in {Path('study.calls', folders()[-1])}" in said.err


def test_an_output_may_be_missing_at_bad_points(cli):
    write_study(cli, "", simulator="outputs.f.may_be_missing = true")
    assert (cli("run").code, cli.status()["nfail"]) == (1, 6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (json.dumps(sys.executable), '"no-such-solver"', "'no-such-solver' was not found"),
        ('"-S"', '"{{xx}}"', "{{xx}} is no variable. Did you mean 'x'?"),
        ('"-S"', '"{{x:d}}"', "format"),
        ('templates = ["program.py"]', 'templates = ["programm.py"]', "'program.py'?"),
        ('templates = ["program.py"]', 'files = ["."]', "own folders"),
    ],
)
def test_what_can_be_seen_beforehand_is_refused_before_any_call(cli, old, new, cause):
    write_study(cli)
    cli.edit(old, new)
    said = cli("run")
    assert (said.code, cause in said.err) == (2, True)
    assert list(Path().glob("study.*")) == [Path("study.toml")]


@pytest.mark.slow
def test_a_time_out_ends_the_program_with_its_children(cli):
    write_study(cli, hangs_at(2), "max_evals = 3", "timeout = 1.5")
    assert cli("run").code == 0
    assert history()["error"][1].startswith("ProgramTimedOut")
    assert all_are_gone()


@NEEDS_POSIX
@pytest.mark.parametrize(("sent", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
@pytest.mark.slow
def test_an_interrupt_or_a_kill_loses_only_the_call_in_flight(cli, sent, code):
    write_study(cli, hangs_at(3), "max_evals = 6\nworkers = 2")
    with running_until(signal.Signals[sent]) as process:  # the other worker goes on meanwhile
        assert wait_until(Path("study.calls/0006/stdout.txt").exists)
        assert wait_until(lambda: Path("pids").exists() and cli.status()["nfev"] == 5)
        assert cli.status()["pending"] == 1
        assert "in use" in cli("run").err
    assert "Traceback" not in Path("stderr").read_text()
    assert (process.exitcode, all_are_gone()) == (code, True)
    assert (cli("run").code, cli.status()["nfev"], len(folders())) == (0, 6, 7)


def test_a_wildcard_does_not_copy_the_calls_into_themselves(cli):
    write_study(cli, top="max_evals = 1", simulator='files = ["*"]')
    cli("run")
    cli.edit("max_evals = 1", "max_evals = 2")
    assert cli("run").code == 0
    assert [path.name for path in Path("study.calls/0002").glob("study*")] == ["study.toml"]


def test_old_folders_are_pruned_but_not_the_answers(cli):
    write_study(cli, "import os; print('f =', os.getcwd()[-4:])", simulator="keep_folders = 2")
    cli("run")
    assert folders() == ["0001", "0005", "0006"]


@pytest.mark.slow
def test_on_a_dask_scheduler(cli):
    pytest.importorskip("distributed")
    from distributed import LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "protocol": "tcp://",
        "scheduler_port": 0,
    }
    options["worker_dashboard_address"] = "127.0.0.1:0"
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
        top = f'max_evals = 3\nscheduler = "{cluster.scheduler_address}"'
        write_study(cli, hangs_at(2), top, "timeout = 1.5")
        assert cli("run").code == 0
    assert (cli.status()["nfev"], cli.status()["nfail"], all_are_gone()) == (3, 1, True)


@pytest.mark.parametrize(("name", "column"), [("time", "duration"), ("price", "price")])
def test_a_study_weighs_cost(cli, name, column):
    write_study(cli, BOWL + "; print('price =', 1 + x * x)", f'max_evals = 4\ncost = "{name}"')
    assert cli("run").code == 0
    assert history()["cost"].tolist() == history()[column].tolist()


def test_standard_input_and_a_seed_for_each_call(cli):
    Path("commands").write_text("{{seed}}\n")
    write_study(cli, "print('f =', input())", "max_evals = 2", 'stdin = "commands"')
    cli("run")
    cli.edit("max_evals = 2", "max_evals = 4")
    cli("run")
    seeds = history()["call seed"].tolist()
    assert (history()["fun"].tolist(), len(set(seeds))) == (seeds, 4)


@pytest.mark.parametrize(
    ("code", "quote"),
    [
        ("print('Cannot open display\\nbye'); raise SystemExit(1)", "display bye' in stdout.txt"),
        (
            "raise SystemExit('signal SIGFPE\\nBacktrace for this error:\\n#0 0x1')",
            "'signal SIGFPE",
        ),
        ("print('bad mesh'); raise SystemExit('stop')", "'stop' in stderr.txt and 'bad mesh' in"),
        ("raise ValueError('too thin')", "ValueError: too thin' in stderr.txt"),
    ],
)
def test_a_failure_quotes_the_ends_of_both_streams(cli, code, quote):
    write_study(cli, code, "max_evals = 1")
    assert quote in cli("run").err


def test_missing_failed_and_nan_are_told_apart(cli):
    code = "import os\nn = int(os.getcwd()[-1])\nprint(['', 'f = 1', '', 'f = nan', 1][n] + '')"
    write_study(cli, code, "max_evals = 4", "outputs.f.may_be_missing = true")
    lines = cli("run").err.splitlines()
    assert "'f' is missing" in lines[1] and "'f' is NaN" in lines[2]
    assert "failed: ProgramFailed" in lines[3]


@pytest.mark.slow
@NEEDS_POSIX
def test_a_job_queues_stop_leaves_the_call_in_flight_pending(cli):
    write_study(cli, hangs_at(2))
    with running_until(signal.SIGTERM) as process:
        assert wait_until(Path("pids").exists)
        os.kill(int(Path("pids").read_text().split()[0]), signal.SIGTERM)
        time.sleep(0.2)
    status = cli.status()
    assert (process.exitcode, status["nfail"], status["pending"]) == (130, 0, 1)
    with suppress(ProcessLookupError):
        os.kill(int(Path("pids").read_text().split()[1]), signal.SIGKILL)


@pytest.mark.slow
def test_no_file_holds_the_commands_arguments(cli, no_plots):
    key = "made-up-4f9a71c2"
    code = f"import sys\nif x > 0.8: sys.exit('error: ' + 'z' * 125 + str(sys.argv))\n{BOWL}"
    write_study(cli, code)
    cli.edit('"program.py"]\ntemplates', f'"program.py", "--key={key}"]\ntemplates')
    cli("run")
    assert (cli.status()["nfail"] > 0, cli("report").code) == (True, 0)
    for name in ("study.state.jsonl", "report.html"):
        assert "made-" not in Path(name).read_text(encoding="utf-8")


def test_a_wildcard_skips_hidden_files(cli):
    for name in (".env", "env.sh", ".git/c.dat", "mesh/a.dat", "mesh/.b.dat", ".solverrc"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    write_study(cli, top="max_evals = 1", simulator='files = ["*env*", "**/*.dat", ".solver*"]')
    assert cli("run").code == 0
    copied = {path.name for path in Path("study.calls").rglob("*")}
    assert copied & {".env", "c.dat", "a.dat", ".b.dat", ".solverrc"} == {"a.dat", ".solverrc"}


def test_a_report_replaces_only_a_report(cli, no_plots):
    write_study(cli, top="max_evals = 1")
    cli("run")
    Path("report.html").write_text("<h1>My thesis</h1>")
    assert "report.1.html" in cli("report").out
    assert "report.2.html" not in cli("report").out
    assert Path("report.1.html").read_text() == "<h1>My thesis</h1>"
    assert len(list(Path().glob("*.html"))) == 2


@pytest.mark.parametrize(
    ("script", "code", "cause"),
    [(b"#!/bin/sh\r\necho f = 1\r\n", 2, "Windows line ends"), (b"#!/no/sh\n", 1, "interpreter")],
)
@NEEDS_POSIX
def test_a_script_that_cannot_start_is_not_called_missing(cli, script, code, cause):
    Path("sim.sh").write_bytes(script)
    Path("sim.sh").chmod(0o755)
    write_study(cli)
    cli.edit(json.dumps(sys.executable), '"./sim.sh"')
    said = cli("check")
    assert (said.code, cause in said.out + said.err) == (code, True)


@pytest.mark.parametrize(
    ("where", "kind"),
    [
        ("_engine.engine.Engine.ask", ValueError),
        ("_engine.engine.Engine.tell", TypeError),
        ("_cli.program.search.by_name", Bug),
    ],
)
def test_a_bug_of_ours_is_neither_the_users_mistake_nor_a_failed_call(
    cli, monkeypatch, where, kind
):
    def broken(*arguments):
        raise (ValueError if kind is Bug else kind)("our bug")

    write_study(cli)
    with monkeypatch.context() as patch, pytest.raises(kind, match="our bug"):
        patch.setattr(f"araco_opt.{where}", broken)
        cli("run")
    assert cli.status()["nfail"] == 0


def test_a_cost_below_zero_is_the_users_mistake(cli):
    write_study(cli, f"{BOWL}; print('price = -1')", 'max_evals = 5\ncost = "price"')
    said = cli("run", "-q")
    assert (said.code, "cost" in said.err, cli.status()["nfev"]) == (2, True, 1)


def test_a_files_name_keeps_its_unicode_form(cli):
    name = "donne\u0301es"
    Path(name).write_text("g = 1")
    code = f"import shutil; shutil.copy({name!r}, {name!r} + '.out'); print('f =', x)"
    where = f'files = ["{name}"]\noutputs.g = {{ file = "{name}.out" }}'
    write_study(cli, code.encode("ascii", "backslashreplace").decode(), "max_evals = 2", where)
    assert cli("run").code == 0
    assert history()["g"].tolist() == [1, 1]


def test_names_that_differ_only_in_unicode_form_are_refused(cli):
    ranges = (f'"{name}" = {{ range = [0, 1] }}\n' for name in ("e\u0301", "\u00e9"))
    cli.write('objective = "f"\n[variables]\n' + "".join(ranges))
    assert "are the same" in cli("status").err


def test_a_calls_line_names_the_limit_that_it_missed_but_not_a_met_equality(cli):
    code = "print('f = 1'); print('g =', 50.00001 if x else 53)"
    write_study(cli, code, "max_evals = 2\nx0 = [{ x = 0 }, { x = 1 }]")
    cli.edit("[simulator]", '[subject_to]\ng = { min = 50, max = 50, unit = "Hz" }\n[simulator]')
    missed, met = cli("run").err.splitlines()
    assert missed.endswith("none feasible yet   infeasible: 'g' is above 50 by 3 Hz")
    assert met.split() == ["2/2", "1", "best=1"]


@pytest.mark.slow
def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "araco_opt", "--help"]
    said = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "araco_opt._cli.main" in said.stderr
    assert "numpy" not in said.stderr


@pytest.mark.parametrize(
    ("rule", "phrase"), [("ftol_abs = 0.01", "below the tolerance"), ("patience = 2", "patience")]
)
def test_a_study_stops_by_its_rule_and_stays_stopped(cli, rule, phrase):
    write_study(cli, top=f"max_evals = 40\n{rule}")
    assert cli("run").code == 0
    calls = len(history()["fun"])
    assert phrase in AracoOptimizer.load("study.state.jsonl").result().message
    assert cli("run").code == 0
    assert len(history()["fun"]) == calls < 40


def test_a_study_that_was_begun_on_windows_goes_on(cli):
    code = "import os; print('f =', int(os.getcwd()[-4:]))"  # so the first call stays the best
    write_study(cli, code, "max_evals = 3", "keep_folders = 1")
    cli("run")
    state = Path("study.state.jsonl")
    text = json.dumps(list(lines.read(state, "run"))).replace("study.calls/", r"study.calls\\")
    state.write_bytes(b"".join(map(lines.to_line, json.loads(text))))
    cli.edit("max_evals = 3", "max_evals = 5")
    assert (cli("run").code, folders()) == (0, ["0001", "0005"])


def test_an_error_in_a_new_study_is_shown_and_leaves_no_file(cli):
    write_study(cli)
    said = cli("tell", "absent.csv")
    assert "absent.csv" in said.err
    assert not Path("study.state.jsonl").exists()


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        (r'["tools\run.bat"]', "single quotes"),
        (r'["bin\ngspice"]', "single quotes"),
        (r'["sort", "C:\temp"]', "single quotes"),
        (r'["sort", "decks\beam.inp"]', "single quotes"),
        ('["program.py"]', 'as in ["python", "solver.py"]'),
    ],
)
def test_a_command_in_the_manner_of_windows_gets_a_hint(cli, command, hint):
    write_study(cli)
    cli.edit(json.dumps([sys.executable, "-S", "program.py"]), command)
    assert hint in cli("check").err


@pytest.mark.skipif(os.name != "nt", reason="needs Windows")
@pytest.mark.parametrize("files", ["", 'files = ["bin"]'])
def test_a_program_is_found_without_its_extension(cli, files):
    write_study(cli, top="max_evals = 2", simulator=files)
    Path("bin").mkdir()
    Path("bin/solver.bat").write_text("@echo f = 4\n")
    cli.edit(json.dumps([sys.executable, "-S", "program.py"]), '["bin/solver"]')
    assert (cli("run").code, cli.status()["fun"]) == (0, 4)


def test_a_batch_file_is_given_no_text_that_its_shell_would_run(cli):
    write_study(cli)
    Path("solver.bat").write_text("@echo f = 4\n")
    Path("solver.bat").chmod(0o755)
    cli.edit(json.dumps([sys.executable, "-S", "program.py"]), '["solver.bat", "{{k}}"]')
    cli.edit("[variables]", '[variables]\nk = { choices = ["a", "R&D"] }')
    assert "'R&D' as a command" in cli("check").err


@pytest.mark.slow
def test_a_study_with_levels_and_a_budget_of_costs(cli):
    write_study(cli, "print('f =', (x - 0.3) ** 2 - {{mesh}} / 100)", "max_cost = 40\ndiscard = []")
    cli.edit("[simulator]", "mesh = { fidelity = [40, 5], costs = [1, 8] }\n[simulator]")
    run = cli("run")
    assert run.code == 0 and "at a coarse level" in run.err and "infeasible" not in run.err
    status = cli.status()
    assert (status["stop_reason"], status["x"]["mesh"]) == ("max_cost", 5)
    assert 32 < status["total_cost"] <= 40
    assert status["levels"]["f"] == pytest.approx([status["fun"] - 0.35, status["fun"]])
    cli.edit("discard = []", f"discard = [{int(Path(status['folder']).name)}]")
    assert cli.status()["folder"] != status["folder"]
    assert cli("report").code == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert page.count("<td>discarded</td>") == 1 and "<td>infeasible</td>" not in page
    assert "<td>coarse</td>" in page and "At mesh = 40" in page


@pytest.mark.slow
def test_a_study_starts_from_a_related_one(cli):
    Path("old.csv").write_text("x;f\n0,5;6\n2,75;0,1\n")
    write_study(cli, top='max_evals = 1\nrelated = ["old.csv"]')
    cli("run")
    assert history()["x"].tolist() == [2.75]
