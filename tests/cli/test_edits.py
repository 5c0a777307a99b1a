"""What an edit of a study does to its earlier calls."""

import json
import os
import shutil
from pathlib import Path

import pytest
from helpers import FIXTURES

from araco_opt import AracoOptimizer

STUDY = """\
objective = "y"
max_evals = 5
seed = 0
[variables]
x = { range = [1, 10], bounds = [1, 10] }
[simulator]
command = ["cat", "deck"]
templates = ["deck"]
outputs.y = 'time'
"""


@pytest.fixture
def ran(cli):
    Path("deck").write_text("time -{{x}}\nmass {{x}}\nstress = {{x}}\n")
    cli.write(STUDY)
    assert cli("run").code == 0
    return cli


def history():
    return AracoOptimizer.load("study.state.jsonl").history


def state():
    return Path("study.state.jsonl").read_bytes()


def test_a_corrected_pattern_reads_the_old_calls_again(ran):
    ran.edit("'time'", "'mass'")
    before = state()
    assert (ran.status()["fun"], state()) == (history()["x"].min(), before)
    assert "It changed in 5" in ran("run", "-q").err
    assert history()["fun"].tolist() == history()["x"].tolist()
    assert ran("run", "-q").err == ""


def test_a_pattern_that_fits_no_call_is_refused(ran):
    ran.edit("'time'", "'mas s'")
    before, said = state(), ran("run")
    assert (said.code, "finds no number" in said.err, state()) == (2, True, before)
    assert (ran.status()["nfev"], ran.status()["success"]) == (5, False)


def test_a_misread_value_with_no_folder_is_set_aside_and_not_lost(ran):
    shutil.rmtree("study.calls/0002")
    ran.edit("'time'", "'mass'")
    assert "1 call with no folder" in ran("run", "-q").err
    assert history()["failed"].tolist() == [False, True, False, False, False]
    assert history()["y before the edit"][1] == -history()["x"][1]


def test_with_no_folders_the_user_is_told(ran):
    shutil.rmtree("study.calls")
    ran.edit("'time'", "'time '")
    assert "cannot be read again for 5 calls" in ran("run", "-q").err
    assert ran.status()["nfail"] == 0


def test_a_call_that_only_its_reading_failed_is_recovered(ran):
    Path("deck").write_text("Time -{{x}}\n")
    ran.edit("max_evals = 5", "max_evals = 6")
    assert "check call" in ran("run", "-q").err
    assert ran("run", "-q", "--trust-checkpoint").code == 0
    assert ran.status()["nfail"] == 1
    ran.edit("'time'", "'[Tt]ime'")
    assert ran.status()["nfail"] == 0
    assert ran.status()["notices"][0] == "After the first 5 calls, deck changed."


@pytest.mark.slow
def test_status_and_report_judge_by_a_new_limit_on_a_new_derived_output(ran, no_plots):
    ran.edit("[simulator]", '[derived]\nz = "2 * stress"\n[subject_to]\nz.max = 1\n[simulator]')
    status = ran.status()
    assert (status["success"], status["outputs"]["z"]) == (False, 2 * history()["x"].min())
    assert ran("report").code == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert "missed by" in page and "has changed" in page
    assert "subject_to" not in page and "max_evals" not in page
    ran.edit("max_evals = 5", "max_evals = 6")
    assert "is above 1" in ran("run").err


def test_status_has_the_budget_as_it_stands(ran):
    ran.edit("max_evals = 5", "max_evals = 9")
    assert ran.status()["stop_reason"] is None


def test_a_released_study_goes_on(cli):
    shutil.copytree(FIXTURES / "v2-study", ".", dirs_exist_ok=True)
    before = history()
    assert cli("status").err == ""
    cli.edit("max_evals = 6", "max_evals = 8")
    said = cli("run", "-q")
    assert (said.code, said.err, cli.status()["nfev"]) == (0, "", 8)
    assert history()["fun"][:6].tolist() == before["fun"].tolist()


def test_a_folder_number_that_was_used_again_is_not_read_for_the_older_call(ran):
    shutil.rmtree("study.calls")
    ran.edit("max_evals = 5", "max_evals = 8")
    ran("run")
    ran.edit("'time'", "'time '")
    assert "folders of 3 calls. It changed in 0" in ran("run").err
    assert history()["fun"].tolist() == (-history()["x"]).tolist()


def test_an_output_that_was_only_recorded_is_read_as_the_study_now_says(ran):
    for folder in Path("study.calls").iterdir():
        (folder / "other").write_text("stress = 99")
    ran.edit("outputs.y", 'outputs.stress.file = "other"\noutputs.y')
    assert ran.status()["outputs"]["stress"] == 99


def test_another_cost_replaces_the_old_costs(ran):
    for old, new, column in [
        ("seed", 'cost = "stress"\nseed', "x"),
        ("stress", "time", "duration"),
    ]:
        ran.edit(old, new)
        assert ran("run").code == 0
        assert history()["cost"].tolist() == history()[column].tolist()


def test_a_derived_output_does_not_destroy_measurements_of_its_name(cli):
    study = 'objective = "mass"\n[variables]\nx = { range = [0, 1] }\n'
    cli.write(study)
    cli("ask")
    Path("done.csv").write_text("id,x,mass\n1,0.5,77")
    cli("tell", "done.csv")
    for text, value in [(study + '[derived]\nmass = "2 * x"', 1), (study, 77)]:
        cli.write(text)
        assert (cli("ask").code, cli.status()["fun"]) == (0, value)


def calls_made():
    return len(list(Path("study.calls").iterdir()))


def test_an_unchanged_study_makes_no_check_call(ran):
    ran.edit("max_evals = 5", "max_evals = 6")
    assert (ran("run").code, calls_made()) == (0, 6)


def test_a_harmless_edit_of_the_input_costs_one_check_call(ran):
    Path("deck").write_text("# a remark\ntime -{{x}}\n")
    for _ in range(2):
        assert (ran("run").code, calls_made(), ran.status()["nfev"]) == (0, 6, 5)
    assert ran.status()["success"]


@pytest.mark.skipif(os.name != "posix", reason="needs sh")
@pytest.mark.parametrize("edited", ["deck", "data/load", "solver.sh"])
def test_results_of_an_edited_input_are_never_the_answer(cli, edited):
    Path("data").mkdir()
    texts = {"deck": "{{x}}", "data/load": "", "solver.sh": "echo time $(cat data/load deck)"}
    for name, text in texts.items():
        Path(name).write_text(text)
    command = f'["sh", "{Path("solver.sh").absolute()}"]\nfiles = ["data"]'
    cli.write(STUDY.replace('["cat", "deck"]', command))
    assert cli("run").code == 0
    Path(edited).write_text("echo time 100" if edited == "solver.sh" else "100" + texts[edited])
    cli.edit("max_evals = 5", "max_evals = 6")
    assert not cli.status()["success"]
    assert cli("ask").code == 0  # which must not pass for a check
    before, said = state(), cli("run")
    assert (said.code, "no longer hold" in said.err, state()) == (2, True, before)
    Path(edited).write_text(texts[edited])
    assert (cli("run").code, cli.status()["success"]) == (0, True)


def test_an_output_that_is_read_otherwise_is_checked_if_no_folder_is_left(ran):
    shutil.rmtree("study.calls")
    ran.edit("'time'", "'mass'")
    assert not ran.status()["success"]
    assert "no longer hold" in ran("run").err


def test_a_program_that_is_given_a_seed_is_noisy(cli):
    Path("deck").write_text("time {{x:.0f}}.{{seed}}")
    for noisy, top in ((True, ""), (False, "noisy = false\n")):
        cli.write(top + STUDY)
        assert cli("run").code == 0
        assert json.loads(state().splitlines()[0])["noisy"] is noisy
