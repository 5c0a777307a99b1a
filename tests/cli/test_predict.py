"""`araco-opt predict`, and `ask --explore`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from araco_opt import AracoOptimizer, Categorical, Integer, Real, SumOfSquares
from araco_opt._cli.state import locked_state
from araco_opt._cli.study import Study
from araco_opt._input.cells import read_assignments
from araco_opt._input.errors import InputError

STUDY = """\
objective = "gloss"
unit = "GU"
constraints = ["resin + filler == 100"]
seed = 0

[variables]
resin = { range = [30, 70], bounds = [0, 80], unit = "%" }
filler = { range = [30, 70], unit = "%" }
baked = { choices = [false, true] }
oven = { range = [50, 90], integer = true, when = { baked = true } }

[subject_to]
price = { max = 160 }

[derived]
price = "2 * resin + filler"
"""
SHEET = """\
id,resin,filler,baked,oven,gloss
a,30,70,false,,15
b,40,60,false,,20
c,50,50,false,,25
d,60,40,false,,30
e,70,30,false,,35
f,50,50,true,60,28
g,60,40,true,90,failed
"""
VARIABLES = {
    "oven time": Real(0, 1),
    "n": Integer(1, 9),
    "alloy": Categorical(["6061", "1,500", "a=b"]),
    "size": Categorical([1.5, 1500]),
    "on": Categorical([False, True]),
}


def tell(cli, study=STUDY, sheet=SHEET):
    cli.write(study)
    Path("done.csv").write_text(sheet)
    assert cli("tell", "done.csv", "--add").code == 0


def predicted(cli, *values, on="study.toml"):
    return json.loads(cli("predict", "--json", *values, on=on).out)


def files():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Oven_time = 2,5 h", {"oven time": 2.5}),
        ("oven time=1.234,", {"oven time": 1.234}),
        ("n=1 200", {"n": 1200}),
        ("alloy=6061", {"alloy": "6061"}),
        ("alloy=1,500", {"alloy": "1,500"}),
        ("alloy=a=b", {"alloy": "a=b"}),
        ("size=1,5", {"size": 1.5}),
        ("on=True", {"on": True}),
    ],
)
def test_values_are_read_as_people_type_them(text, values):
    assert read_assignments([text], VARIABLES, {"oven time": "h"}) == values


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["n=1,234"], "may be 1.234 or 1234"),
        (["size=1,500"], "may be 1.5 or 1500"),
        (["n=4k"], "not a number"),
        (["n="], "blank"),
        (["oven", "time=1"], "in quotes"),
        (["n=1", "N=2"], "twice"),
        (["alloy=6016"], "among the choices"),
    ],
)
def test_unclear_values_are_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        read_assignments(texts, VARIABLES, {})


@pytest.mark.slow
def test_a_prediction_is_labelled_and_only_reads(cli):
    tell(cli)
    with locked_state(Study(Path("study.toml"))):
        before = files()
        said = cli("predict", "resin=45", "filler=55")
        assert (said.code, files()) == (0, before)
    given, others, _, _, _, gloss, price, *_ = (each.split() for each in said.out.splitlines())
    assert " ".join(given) == "Given: resin = 45 %, filler = 55 %"
    assert " ".join(others) == "As in the answer: baked = False"
    assert gloss[2:4] == ["GU", "predicted"] and float(gloss[4]) <= 22.5 <= float(gloss[6])
    assert price == ["price", "145", "exact", "at", "most", "160"]
    assert "The chance that a call here works and meets every limit" in said.out
    answer = predicted(cli)
    assert answer["outputs"]["gloss"] == {"value": 15, "low": 15, "high": 15, "source": "measured"}
    assert (answer["feasible_probability"], answer["cautions"]) == (1, [])


@pytest.mark.slow
def test_a_doubtful_point_gets_cautions(cli):
    tell(cli)
    found = predicted(cli, "resin=90")
    constraint, bounds, calls = found["cautions"]
    assert "160 == 100" in constraint and "0 to 80 %" in bounds and "30 to 70 %" in calls
    assert (found["feasible_probability"], found["from_answer"]) == (0, ["filler", "baked"])
    values = "resin=60", "filler=45", "baked=true", "oven=90"
    assert "105 == 100" in cli("predict", *values, on="study.state.jsonl").out
    assert "point failed" in cli("predict", "resin=60", "filler=40", *values[2:]).out


@pytest.mark.slow
def test_what_cannot_be_predicted_is_refused(cli):
    def refusal(*values):
        said = cli("predict", *values)
        assert (said.code, said.out) == (2, "")
        return said.err

    cli.write(STUDY)
    assert "at least 5 calls" in refusal() and not Path("study.state.jsonl").exists()
    tell(cli)
    assert "a value for oven" in refusal("baked=true")
    assert 'applies only when {"baked": [true]}' in refusal("oven=60")
    assert "whole number" in refusal("baked=true", "oven=60.5")
    cli.edit('"GU"', '"%"')
    assert "do not fit" in refusal()


def test_under_noise_a_call_is_not_the_mean(cli):
    top = 'objective = "y"\nnoisy = true\n[variables]\nx = { range = [0, 9] }'
    tell(cli, top, "id,x,y\na,1,2\nb,1,3\nc,2,4\nd,3,4\ne,4,7\nf,5,7")
    said = cli("predict", "x=1").out
    assert "predicted" in said and "of the mean" in said and "chance" not in said


def test_a_saved_fit_shows_its_sum_and_its_arrays(cli):
    optimizer = AracoOptimizer(
        [(0, 1)], objective=SumOfSquares("r", nan_policy="omit"), constraints=lambda x: 1
    )
    points = np.linspace(0, 1, 6)[:, None]
    optimizer.tell(points, [{"r": [x, np.nan, 1 - x], "v": x + np.arange(9)} for (x,) in points])
    optimizer.save("run.jsonl")
    said = cli("predict", "x0=0.5", on="run.jsonl").out
    for part in ("sum of squares of r", "r[2]", "v[8], highest of 9", "are not checked"):
        assert part in said
    outputs = predicted(cli, "x0=0.5", on="run.jsonl")["outputs"]
    assert outputs["r"]["value"] == pytest.approx([0.5, None, 0.5], abs=0.01)


def test_exploring_asks_the_optimizer_to_explore(cli):
    study = 'objective = "y"\nseed = 0\n[variables]\nx = { range = [0, 9] }'
    cli.write(f'strategy = "araco"\n{study}')
    said = cli("ask", "--explore")
    assert (said.code, "cannot explore" in said.err) == (2, True)
    cli.write(study)
    expected = Study(Path("study.toml")).new_optimizer().ask(2, explore=True)
    rows = csv.DictReader(cli("ask", "-n", 2, "--explore").out.splitlines())
    assert [float(row["x"]) for row in rows] == pytest.approx([p["x"] for p in expected], abs=1e-4)
