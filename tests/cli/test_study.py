"""Study files, `status` and `report`."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, MIXED, bowl, mixed_bowl
from saved_runs import arguments
from scipy.optimize import LinearConstraint

from araco_opt import AracoOptimizer, Integer, Ordinal, Real, minimize
from araco_opt._cli.main import main
from araco_opt._cli.study import Study

STUDY = """\
objective = "mass"  # Größe
max_evals = 200
seed = 0

[variables]
thickness = { range = [1e-3, 1e-2], log = true, bounds = [1e-4, inf] }
ribs = { range = [2, 6], integer = true, when = { alloy = "7075" } }
alloy = { choices = ["6061", "7075"] }
gauge = { choices = [8, 2, 4] }

[subject_to]
frequency = { min = 40 }
"""
CHECKPOINTS = "v3/checkpoint-*", "v2/checkpoint-[acn]*", "v1/checkpoint-[ac]*"


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")],
)
def test_a_study_is_read_however_it_is_saved(cli, encoding, newline):
    Path("study.toml").write_bytes(STUDY.replace("\n", newline).encode(encoding))
    arguments = Study(Path("study.toml")).arguments
    assert arguments["domain"]["thickness"] == Real(1e-3, 1e-2, log=True, bounds=(1e-4, None))
    assert arguments["domain"]["ribs"] == Integer(2, 6, when={"alloy": "7075"})
    assert arguments["domain"]["gauge"] == Ordinal([2, 4, 8])
    assert arguments["subject_to"] == {"frequency": (40, None)}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_evals", "max_eval", "max_eval is not a key. Did you mean 'max_evals'?"),
        ("max_evals", "budget", "The keys are title, encoding, unit, objective, direction, max_ev"),
        ("seed", "timeout", "belongs under [simulator]"),
        ("200", '"200"', 'max_evals must be a whole number of at least 1, but is "200"'),
        ("log", "lgo", "variables.thickness.lgo is not a key. Did you mean 'log'?"),
        ("[2, 6]", "[6, 2]", "variables.ribs: "),
        ("[2, 6]", "[2,5, 6]", "'[2,5, 6]' seems to have decimal commas"),
        ("{ choices = [8, 2, 4] }", "[2, 4]", "variables.gauge must be { range"),
        ("[8, 2, 4]", "[8], log = true", "log does not go with choices"),
        ("{ min = 40 }", "{ min = 40 }\nworkers = 2", "workers belongs at the top"),
        ("min", "low", "subject_to.frequency.low is not a key. The keys are min, max, unit."),
        pytest.param("= 40", "= " + "9" * 400, "too large", id="a limit that is no float"),
        ("[subject_to]", "[derived]\ng = 3\n[subject_to]", "derived.g must be an expression"),
        ("[subject_to]", "[derived]\ng.unit = 'm'\n[subject_to]", "derived.g needs an expression"),
        ('objective = "mass"', "", "objective is missing"),
        ('"mass"', "“mass”", "straight quotes"),
        ("[variables]", "[variables]\nLänge = 1", "name with an accent"),
        ("[variables]", 'encoding = "cp9"\n[variables]', "encoding: unknown encoding"),
        ('"mass"', '{ mass = "max" }', "objective must be"),
        ("seed = 0", "max_evals = 3", "only once"),
        ("[subject_to]", '[simulator]\ncommand = "a b"\n[subject_to]', "there is no shell"),
        ('alloy = "7075"', 'aloy = "7075"', "when names 'aloy'"),
    ],
)
def test_a_mistake_names_its_key(cli, old, new, message):
    cli.write(STUDY.replace(old, new))
    said = cli("status")
    assert said.code == 2
    assert message in said.err


def test_a_missing_study_is_refused(cli):
    assert cli("status").err == "araco-opt: study.toml: No such file or directory.\n"


@pytest.mark.parametrize(
    ("top", "choice", "page"),
    [("", "größe", "cp1252"), ('encoding = "cp1251"\n', "вода", "cp1251")],
)
def test_a_study_in_a_code_page(cli, top, choice, page):
    text = f'{top}objective = "y"\n[variables]\nk = {{ choices = ["{choice}"] }}'
    Path("study.toml").write_bytes(text.encode(page))
    assert choice in cli("ask").out


def test_names_match_whatever_their_unicode_form(cli):
    Path("deck").write_text("Gu\u0308te = {{La\u0308nge}}", encoding="utf-8")
    cli.write(
        'objective = "G\u00fcte"\nmax_evals = 1\n[variables]\n"La\u0308nge" = { range = [2, 2] }\n'
        '[simulator]\ncommand = ["cat", "deck"]\ntemplates = ["deck"]'
    )
    assert (cli("run").code, cli.status()["fun"]) == (0, 2)


def test_the_study_in_the_help_is_valid(cli, capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    cli.write(re.search(r"in TOML:(.*)Each call", capsys.readouterr().out, re.S)[1])
    assert cli.status()["nfev"] == 0
    assert cli.status()["fun"] is None
    assert cli("report").code == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    sorted(path for files in CHECKPOINTS for path in FIXTURES.glob(files)),
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_status_agrees_with_load(cli, path):
    constraints = arguments(path.stem.removeprefix("checkpoint-")).get("constraints")
    loaded, status = AracoOptimizer.load(path, constraints=constraints), cli.status(str(path))
    result = loaded.result()
    expected = {
        name: np.asarray(result[name]).tolist() for name in ("nfev", "nfail", "fun", "success")
    }
    assert {name: status[name] for name in expected} == expected
    assert status["pending"] == len(loaded.pending)


def test_status_asks_nothing_again(cli, monkeypatch):
    result = minimize(mixed_bowl, MIXED, max_evals=12, checkpoint="run.jsonl", random_state=0)
    monkeypatch.delattr("araco_opt._engine.engine.Engine.ask_again")
    assert cli.status("run.jsonl")["x"]["rate"] == result.x["rate"]


@pytest.mark.slow
def test_status_has_a_long_noisy_runs_own_estimate(cli, monkeypatch):
    rng, options = np.random.default_rng(0), {"noisy": True, "checkpoint": "run.jsonl"}
    result = minimize(lambda x: bowl(x) + rng.normal(), [(0, 9)], max_evals=104, **options)
    assert AracoOptimizer.load("run.jsonl").result().fun == result.fun
    monkeypatch.delattr("araco_opt._engine.engine.Engine.ask_again")
    assert cli.status("run.jsonl")["fun"] == result.fun != result.fun_best_seen


@pytest.mark.slow
def test_a_checkpoint_that_load_would_need_arguments_for(cli):
    options = {"max_evals": 8, "checkpoint": "run.jsonl", "random_state": 0}
    domain = {"a": (0, 1), "b": (0, 1), "shape": [np.sin, np.cos]}
    equal = LinearConstraint([1, 1, 0], 1, 1)
    result = minimize(lambda p: p["shape"](p["a"]), domain, constraints=equal, **options)
    assert cli.status("run.jsonl")["fun"] == result.fun
    assert cli("report", on="run.jsonl").code == 0
    assert "&lt;ufunc 0&gt;" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_report_is_one_page_in_which_text_stays_text(cli):
    name = "<script>alert(1)</script>$"
    optimizer = AracoOptimizer(
        {name: Real(1, 2, bounds=(0.5, 9))}, objective="f", subject_to={"g": (5, None)}
    )
    points = [{name: value} for value in (0.5, 1, 1.2, 1.5, 2, 3, 4)]
    outputs = [{"f": p[name], "g": 4 - p[name]} for p in points[:5]]
    optimizer.tell(points, [*outputs, *(ValueError(f"<b>at {at}</b>") for at in (3.1, 4.1))])
    optimizer.save("run.jsonl")
    assert cli("report", "-o", "page.html", on="run.jsonl").code == 0
    page = Path("page.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>at" not in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert page.count("<img") == 5
    for text in ("left its range, and rests on a bound", "missed by 1.5", "<td>6, 7</td>"):
        assert text in page
    assert cli("report", "-o", "run.jsonl", on="run.jsonl").code == 2


def test_a_report_without_matplotlib_has_its_tables(cli, monkeypatch):
    minimize(bowl, [(0, 1)], max_evals=3, checkpoint="run.jsonl")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    said = cli("report", on="run.jsonl")
    assert (said.code, "[plots]" in said.err) == (0, True)
    assert "The calls" in Path("report.html").read_text(encoding="utf-8")


def test_the_plots_of_a_report_get_the_constraints_of_its_study(cli, monkeypatch):
    given = []
    monkeypatch.setattr(
        "araco_opt._cli.report.pictures_of", lambda _, each: given.append(each) or {}
    )
    cli.write('objective = "y"\nconstraints = ["x <= 3"]\n[variables]\nx = { range = [0, 1] }')
    cli("report")
    assert [(each.A.item(), each.lb.item()) for each in given[0]] == [(-1, -3)]


@pytest.mark.slow
def test_a_calibration_on_two_data_sets_has_standard_errors(cli):
    Path("deck").write_text("a = {{a}}\nb = {{b}}")
    cli.write(
        'objective = { sum_of_squares = ["r", "s"] }\nmax_evals = 15\nseed = 0\n[variables]\n'
        "a = { range = [0, 1] }\nb = { range = [0, 1] }\n[derived]\n"
        'r = "a - [1, 2, 3]"\ns = "b - [4, 6]"\n'
        '[simulator]\ncommand = ["cat", "deck"]\ntemplates = ["deck"]'
    )
    assert cli("run").code == 0
    assert cli.status()["x"] == pytest.approx({"a": 2, "b": 5})
    assert cli.status()["stderr"] == pytest.approx({"a": (4 / 9) ** 0.5, "b": (4 / 6) ** 0.5}, 1e-3)
    cli("report")
    assert "± 0.67" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_report_says_what_a_limit_costs(cli, no_plots):
    cli.write(
        'objective = "mass"\nunit = "kg"\nmax_evals = 20\nseed = 0\n[variables]\n'
        'x = { range = [0, 4] }\n[subject_to]\ng = { min = 1, unit = "Hz" }\n'
        '[derived]\nmass = "3 * g"\n[simulator]\ncommand = ["echo", "g = {{x}}"]'
    )
    cli("run")
    assert cli.status()["multipliers"] == pytest.approx({"g": 3}, 1e-2)
    cli("report")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "about 3 kg for each Hz" in page and "<code>echo" in page


@pytest.mark.slow
def test_the_report_names_and_marks_the_answer_of_a_front(cli):
    optimizer = AracoOptimizer({"x": (0, 1)}, objective={"a": "minimize", "b": "maximize"})
    optimizer.tell([{"x": x} for x in (0, 0.25, 1)], [{"a": x, "b": x**0.5} for x in (0, 0.25, 1)])
    optimizer.save("run.jsonl")
    cli("report", on="run.jsonl")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "a = 0.25, b = 0.5" in page
    assert page.count('<tr class="compromise">') == 2  # in the front, and among all calls
