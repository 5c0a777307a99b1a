"""The key `stderr` of a study, for sheets and for programs."""

import sys
from pathlib import Path

import numpy as np
import pytest

from araco_opt import AracoOptimizer

KEY = 'stderr = { yield = "sd" }\n'
STUDY = (
    f'objective = "yield"\nunit = "%"\nnoisy = true\n{KEY}[variables]\nx = {{ range = [0, 9] }}\n'
)


def tell(cli, rows, *flags, top="id,x,yield,sd"):
    Path("sheet.csv").write_text(f"{top}\n{rows}", encoding="utf-8")
    return cli("tell", "sheet.csv", "--add", *flags)


def errors():
    column = AracoOptimizer.load("study.state.jsonl").history.get("yield_stderr", [])
    return np.nan_to_num(column, nan=-1).tolist()


def test_a_sheet_has_a_column_for_the_error(cli):
    cli.write(STUDY)
    assert cli("ask").out.startswith("id,x,yield (%),sd (%)")
    said = tell(cli, "a,1,50,±0.5%\nb,2,51,\nc,3,52,#DIV/0!\nd,4,failed,?\ne,5,,1")
    assert "yield = 50 +/- 0.5 %" in said.out and "(estimate" in said.out
    assert "result is blank: e" in said.out
    assert errors() == [0.5, -1, -1, -1]
    assert "unchanged: a, b" in tell(cli, "a,1,50,0.5\nb,2,51,").out


@pytest.mark.parametrize(("before", "after", "kept"), [("", "2", [2]), ("2", "", [])])
def test_an_error_is_corrected_like_a_result(cli, before, after, kept):
    cli.write(STUDY)
    tell(cli, f"a,1,50,{before}")
    assert f"sd was {before or 'blank'}, not {after or 'blank'}" in tell(cli, f"a,1,50,{after}").err
    assert tell(cli, f"a,1,50,{after}", "--correct").code == 0
    assert errors() == kept


@pytest.mark.parametrize(("cell", "words"), [("-1", "at least 0"), ("small", "column 'sd'")])
def test_a_bad_error_names_its_row(cli, cell, words):
    cli.write(STUDY)
    said = tell(cli, f"a,1,50,{cell}")
    assert "row 2" in said.err and words in said.err


def test_errors_may_be_derived_and_follow_edits(cli):
    cli.write(STUDY + '[derived]\nsd = "spread / sqrt(n)"')
    tell(cli, "a,1,50,3,9\nb,2,51,,1", top="id,x,yield,spread,n")
    assert errors() == [1, -1]
    cli.edit('yield = "sd"', 'yield = "spread"')
    cli("ask")
    assert errors() == [3, -1]


def test_the_column_may_be_left_out(cli):
    cli.write(STUDY)
    assert tell(cli, "a,1,50", top="id,x,yield").code == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("noisy = true", "", "needs noisy"),
        ("noisy = true", 'noisy = "yes"', 'true, false or "robust"'),
        ("{ yield =", "{ yeild =", "Did you mean 'yield'"),
        ('"sd"', '"x"', "another output"),
    ],
)
def test_mistakes_in_the_study(cli, old, new, words):
    cli.write(STUDY.replace(old, new))
    assert words in cli("ask").err


@pytest.mark.slow
def test_a_program_gives_errors(cli):
    command = [sys.executable, "-S", "-c", "print('yield =', {{x}}); print('sd = 0.5')"]
    top = "max_evals = 2\n" + STUDY.replace(KEY, "")
    cli.write(f"{top}[simulator]\ncommand = {command!r}")
    cli("run")
    cli.edit("max_evals = 2\n", f"max_evals = 3\n{KEY}")
    assert "estimate=" in cli("run").err
    assert errors() == [0.5] * 3
    cli.edit('"sd" }', '"sem" }')
    assert "No call has given 'sem'" in cli("run").err
