"""Under noise, every form of a result tells its estimates from measurements."""

import json
import math
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from araco_opt import AracoOptimizer, minimize, plot
from araco_opt._engine.engine import Engine
from araco_opt._report.phrases import chance_text, estimate_text
from araco_opt._saving import schema
from araco_opt._trials.history import Answer, Uncertainty
from araco_opt.plot._progress import each_result

ERRORS = Uncertainty(np.array([0.04]), {"f": 0.04, "c": 0.12}, 0.84, suspects=(0,))
ANSWER = Answer(np.array([0.5, 0.5]), 3.2123, {"f": 3.2123, "c": 1.8765}, True, ERRORS)


@pytest.fixture
def told(monkeypatch):
    """Return a maker of optimizers whose first call is far too good, and whose answer is given."""

    def make(answer=ANSWER, objective="f"):
        monkeypatch.setattr(Engine, "answer", lambda self: answer)
        goal = {"objective": objective, "subject_to": {"c": (None, 2)}}
        optimizer = AracoOptimizer([(0, 1)] * 2, noisy=True, **goal)
        outputs = {"f": [-9, 3.1, 3.3, 5], "c": [1, 1, 2.1, 3]}
        optimizer.tell([[x, x] for x in (0.1, 0.3, 0.5, 0.9)], outputs)
        return optimizer

    return make


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (3.2123, 0.0432, "3.21 +/- 0.04"),
        (3.2, 0.0123, "3.200 +/- 0.012"),
        (3.2123, 0.0999, "3.21 +/- 0.10"),
        (32191.0, 470.0, "32200 +/- 500"),
        (-0.001, 0.5, "0.0 +/- 0.5"),
        (1.234e-9, 5e-11, "1.23e-09 +/- 5e-11"),
        (1 / 3, 1e-15, "0.3333333333 +/- 1e-15"),
        (2.5, 0.0, "2.5 +/- 0"),
        (2.5, math.nan, "2.5"),
        (np.array([1.0, math.nan]), np.array([0.5, math.nan]), "[1.0 +/- 0.5, nan]"),
    ],
)
def test_an_estimate_is_rounded_to_its_error(value, stderr, text):
    assert estimate_text(value, stderr) == text


def test_a_chance_is_never_certain():
    texts = list(map(chance_text, [0, 0.499, 0.84, 1, math.nan]))
    assert texts == ["below 1%", "49%", "84%", "above 99%", "not known"]


def test_the_fields_and_their_words(told):
    optimizer = told()
    result = optimizer.result()
    assert (result.fun_stderr, result.feasible_probability) == (0.04, 0.84)
    assert result.outputs_stderr == {"f": 0.04, "c": 0.12}
    for history in (result.history, optimizer.history):
        assert history["suspect"].tolist() == [True, False, False, False]
    for shown in (repr(result), result._repr_html_()):
        for words in ("3.21 +/- 0.04 (estimate)", "1.88 +/- 0.12", "84%", "1 call is suspect"):
            assert words in shown


def test_without_noise_there_are_no_errors():
    result = minimize(sum, [(0, 1)], max_evals=3, strategy="araco")
    assert result.fun_stderr is result.outputs_stderr is result.feasible_probability is None
    assert not result.history["suspect"].any() and "estimate" not in repr(result)


def test_an_answer_of_an_earlier_release_has_unknown_errors(told):
    result = told(ANSWER._replace(uncertainty=None)).result()
    errors = result.fun_stderr, result.feasible_probability, *result.outputs_stderr.values()
    assert np.isnan(errors).tolist() == [True] * 4
    assert "3.2123 (estimate, error not known)" in repr(result)


def test_an_answer_that_probably_misses_a_limit_is_no_success(told):
    unlikely = ERRORS._replace(feasible_probability=0.3)
    result = told(ANSWER._replace(meets_limits=False, uncertainty=unlikely)).result()
    assert not result.success
    assert result.message.endswith("misses a limit: the chance that it meets them all is 30%.")


def test_a_file_keeps_the_uncertainty():
    errors = Uncertainty(np.array([math.nan, 1]), {"c": np.array([0.5, 2])}, math.nan, (3, 5))
    line = json.dumps(schema.write_answer(ANSWER._replace(uncertainty=errors)), allow_nan=False)
    np.testing.assert_equal(schema.read_answer(json.loads(line)).uncertainty, errors)


@pytest.mark.slow
def test_status_and_report(told, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    told().save("run.jsonl")
    status = cli.status("run.jsonl")
    assert [status[k] for k in ("fun_stderr", "feasible_probability", "suspect")] == [0.04, 0.84, 1]
    cli("report", on="run.jsonl")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "f = 3.21 ± 0.04 (estimate)" in page and "84%" in page
    assert re.findall(r'<tr class="(\w*)"', page) == ["suspect", "", "answer", "infeasible"]


def test_a_callback_that_reads_only_counts_costs_no_estimate(monkeypatch):
    answers = []
    monkeypatch.setattr(Engine, "answer", lambda self: answers.append(1) or self.history.best)
    minimize(sum, [(0, 1)], noisy=True, strategy="araco", callback=lambda so_far: so_far.nfev > 4)
    assert len(answers) == 1


@pytest.mark.slow
def test_plots_show_the_answer_and_the_suspects(told):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = told().result()
    for ax, level in (
        (plot.convergence(result), 3.2123),
        (each_result(result, None, "f"), 3.2123),
        (plot.outputs(result), 1.8765),
        (plot.contour(result), 0.5),
    ):
        (answer,) = [line for line in ax.lines if line.get_label().startswith("answer")]
        assert answer.get_ydata()[-1] == level
        labels = ax.get_legend_handles_labels()[1]
        assert "suspect" in labels and not any("best" in label for label in labels)
    errors = ERRORS._replace(stderr=np.array([0.04, 0.12]))
    front = told(ANSWER._replace(uncertainty=errors), {"f": "minimize", "c": "maximize"}).result()
    assert "front, as measured" in plot.pareto(front).get_legend_handles_labels()[1]
    assert front.pareto["f"].tolist() == [3.1]  # without the suspect call, which dominates it
    assert "3.21 +/- 0.04, 1.88 +/- 0.12 (estimate)" in repr(front)
    pyplot.close("all")


def test_the_engine_gives_a_noisy_answer_its_error(strategy):
    rng, points = np.random.default_rng(0), np.linspace(0, 1, 5).repeat(4)[:, None]
    optimizer = AracoOptimizer(bounds=[(0, 1)], noisy=True, strategy=strategy)
    optimizer.tell(points, 9 * (points[:, 0] - 0.5) ** 2 + rng.normal(0, 0.1, 20))
    result = optimizer.result()
    assert 0 < result.fun_stderr < 0.3 and result.feasible_probability == 1
