"""Derived outputs and constraints."""

import csv
import math
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from araco_opt import Categorical, Integer, Real
from araco_opt._cli.constraints import read_constraints
from araco_opt._cli.expressions import parse

VALUES = {"a": 3, "yield": 4.0, "v(out)": 2, "größe": 1, "r": [3, -4]}
BLEND = """\
title = "Paint: batch 3"
objective = "value"
direction = "maximize"
seed = 0
constraints = ["resin + filler + solvent == 100", "filler <= resin - 2"]
unit = { gloss = "GU" }

[variables]
resin = { range = [30, 60], bounds = [0, 100], unit = "%" }
filler = { range = [0.1, 30], bounds = [0, 100], unit = "%" }
solvent = { range = [10, 50], bounds = [0, 100], unit = "%" }
oven = { range = [50, 90], unit = "°C" }

[derived]
value = "gloss / price"
price = "2 * resin + filler"
"""


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a ** 2 + 1e-1 * (yield - 1)", -8.7),
        ("`v(out)` /\n größe", 2),
        ("max(abs(r)) + min(a, 2, yield) + norm(r) + r[-1] + len(r[:1])", 8),
        ("[r - 1, a]", [2, -5, 3]),
        ("cos(pi) + atan2(0, 1)", -1),
        ("9 ** 9 ** 9 ** 9", math.inf),
        ("a / 0", math.inf),
    ],
)
def test_arithmetic(text, value):
    np.testing.assert_allclose(parse(text, VALUES)(VALUES), value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "character 12: Only numbers"),
        ("open(a)", "character 1: There is no function 'open'"),
        ("a.__class__", "backticks"),
        ("[a for a in r]", "not valid"),
        ("(a)(1)(2)", "Only numbers"),
        ("a ^ 2", "character 3: Write a power with **"),
        ("1 + sqr(a)", "character 5: There is no function 'sqr'. Did you mean 'sqrt'?"),
        ("abs(a, 1)", "one value"),
        ("r[a]", "An index"),
        ("a +", "character 4"),
        ("a > 1", "Only numbers"),
        ("-" * 3000 + "a", "too deeply"),
        ("x + y", "derived.y depends on itself"),
        ("k * 2", "are text"),
    ],
    ids=lambda each: each[:20],
)
def test_a_wrong_expression_is_refused_with_its_place(cli, text, cause):
    cli.write(
        'objective = "y"\n[variables]\nx = { range = [0, 1] }\nk = { choices = ["a", "b"] }\n'
        f'[derived]\ny = "{text}"\n[simulator]\ncommand = ["true"]'
    )
    said = cli("run")
    assert (said.code, "derived.y" in said.err, cause in said.err) == (2, True, True)
    assert not Path("study.calls").exists()


def test_constraints_are_linear_where_they_can_be():
    variables = {"a": Real(0, 1), "n": Integer(0, 5), "k": Categorical([1, 2])}
    texts = ["2 * (a - 1) == sum([n, a]) / 4", "n < 3", "1 <= a * n <= k"]
    equal, strict, low, high = read_constraints(texts, variables)
    assert isinstance(equal, LinearConstraint)
    assert (equal.A.tolist(), equal.lb, equal.ub) == ([[1.75, -0.25, 0]], 2, 2)
    assert strict.A @ [0, 3, 0] < strict.lb < strict.A @ [0, 2, 0]
    assert [each({"a": 1, "n": 3, "k": 2}) for each in (low, high)] == [2, -1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("resin * filler == 9", "must be linear"),
        ("resin + filer <= 9", "Did you mean 'filler'?"),
        ("gloss >= 9", "[subject_to]"),
        ("resin = 9", "with =="),
        ("resin - 9", "compares two sides"),
    ],
)
def test_a_wrong_constraint_is_refused(cli, text, cause):
    cli.write(BLEND.replace("filler <= resin - 2", text))
    said = cli("ask")
    assert (said.code, text in said.err, cause in said.err) == (2, True, True)


@pytest.mark.slow
def test_a_lab_states_a_mixture_and_its_sheet_adds_up(cli):
    cli.write(BLEND)
    for _ in range(2):
        top, *rows = csv.reader(cli("ask", "-n", 6, "--fix", "oven=70").out.splitlines())
        assert top == ["id", "resin (%)", "filler (%)", "solvent (%)", "oven (°C)", "gloss (GU)"]
        for row in rows:
            resin, filler, solvent, oven = map(Decimal, row[1:5])
            assert (resin + filler + solvent, oven, filler <= resin - 2) == (100, 70, True)
            assert max(map(len, row)) <= 12
            row[-1] = f"{resin * filler:.2f}"
        Path("done.csv").write_text("\n".join(map(",".join, [top, *rows])), encoding="utf-8")
        assert "value = " in cli("tell", "done.csv").out
        assert cli("tell", "done.csv").code == 0
    status = cli.status()
    x, outputs = status["x"], status["outputs"]
    assert status["fun"] == outputs["gloss"] / (2 * x["resin"] + x["filler"])
    assert (status["nfev"], status["title"]) == (12, "Paint: batch 3")
    assert "oven    = 70 °C" in cli("status").out
    cli.edit("filler <= resin - 2", f"resin <= {x['resin'] - 1}")
    cli.edit("gloss / price", "gloss")
    status = cli.status()
    assert status["x"]["resin"] < x["resin"] and status["fun"] == status["outputs"]["gloss"]
    assert cli("ask", "-o", "next.xlsx").code == 0
    assert cli.status("study.state.jsonl")["x"] == status["x"]
    assert cli("report").code == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert "<h1>Paint: batch 3" in page and '<tr class="pending"><td>13</td>' in page


@pytest.mark.parametrize(
    ("fix", "cause"), [("ovn=70", "'oven'?"), ("oven", "NAME=VALUE"), ("resin=200", "bounds")]
)
def test_a_wrong_fix_asks_nothing(cli, fix, cause):
    cli.write(BLEND)
    said = cli("ask", "--fix", fix)
    assert (said.code, cause in said.err, cli.status()["pending"]) == (2, True, 0)
