import pickle

import numpy as np
import pytest
from helpers import WRITTEN, bowl, for_most_seeds, written_bowl
from scipy.optimize import LinearConstraint

from araco_opt import AracoOptimizer, Real, minimize, plot


@pytest.mark.slow
@for_most_seeds
def test_importance_and_slices_agree_with_the_objective(seed):
    def objective(x):
        return -(10 * (x[0] - 3) ** 2 + 3 * (x[2] - 1) ** 2)

    options = {"bounds": [(-1, 5)] * 3, "direction": "maximize", "random_state": seed}
    result = minimize(objective, [(0, 2)] * 3, max_evals=60, **options)
    ax = plot.importance(result)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x0", "x2", "x1"]
    assert ax.patches[-1].get_width() < 0.01
    places, values = plot.slices(result, 0).lines[0].get_xydata().T
    assert values == pytest.approx(-10 * (places - 3) ** 2, abs=1)


def test_a_penalty_is_no_effect():
    def objective(x):
        return 1e10 if x[1] > 1.4 else (x[0] - 3) ** 2

    result = minimize(objective, [(0, 2)] * 2, max_evals=40, random_state=0)
    assert result.history["fun"].max() == 1e10
    ax = plot.importance(result)
    assert (ax.get_yticklabels()[0].get_text(), ax.patches[-1].get_width() < 0.01) == ("x0", True)


@pytest.mark.slow
def test_slices_of_mixed_variables_and_where_limits_are_missed():
    result = minimize(written_bowl, WRITTEN, max_evals=30, random_state=0)
    assert [panel.get_xlabel() for panel in plot.slices(result).child_axes] == list(result.x)
    options = {"objective": "f", "subject_to": {"g": (1, None)}, "random_state": 0}
    result = minimize(lambda x: {"f": x[0], "g": 2 * x[0]}, [(0, 2)], max_evals=12, **options)
    shade = plot.slices(result).collections[-1]
    assert shade.get_paths()[0].vertices[:, 0].max() == pytest.approx(0.5, abs=0.05)
    assert "effect on g" in plot.importance(result, "g").get_xlabel()
    with pytest.raises(ValueError, match="at least 5 calls"):
        plot.importance(minimize(bowl, [(0, 1)], max_evals=3))


def shaded(ax, label, places):
    bands = [each for each in ax.collections if each.get_label() == label]
    spans = [path.vertices[:, 0] for band in bands for path in band.get_paths()]
    return np.array([any(span.min() <= x <= span.max() for span in spans) for x in places])


def beam(h):
    return {"volume": h.sum(), "tip": (np.array([37, 19, 7, 1]) * 14881 / h**3).sum()}


@pytest.mark.slow
def test_slices_far_from_the_calls_claim_nothing_false():
    options = {"objective": "volume", "subject_to": {"tip": (None, 5)}, "random_state": 0}
    result = minimize(beam, [(10, 30)] * 4, bounds=[(2, 200)] * 4, max_evals=64, **options)
    for column, ax in enumerate(plot.slices(result, output="tip").child_axes):

        def tips(places, is_moved=np.arange(4) == column):  # noqa: B008
            return np.array([beam(np.where(is_moved, x, result.x))["tip"] for x in places])

        places = np.linspace(10, result.x[column], 30)[1:-1]
        red, hatched = (shaded(ax, f"limits {x}missed", places) for x in ("", "may be "))
        assert (red | hatched)[tips(places) > 5.05].all()
        assert red.any() or hatched.all()
        places, drawn = ax.lines[0].get_xydata().T
        assert np.nanmax(np.abs(np.log(drawn / tips(places)))) < np.log(3)


def test_pure_noise_has_no_effects_and_a_band_that_covers_it():
    noise = np.random.default_rng(0).normal
    result = minimize(lambda x: noise(), bounds=[(0, 1)] * 2, max_evals=40, random_state=0)
    ax = plot.importance(result)
    assert "no effect that stands out" in ax.texts[0].get_text() and not ax.patches
    band = plot.slices(result, 0).collections[0].get_paths()[0]
    assert band.contains_points([(x, y) for x in (0.2, 0.5, 0.8) for y in (-1, 1)]).mean() > 0.8


def test_importance_says_over_which_ranges_it_holds():
    result = minimize(bowl, bounds=[(-1, 1), (0, 2)], max_evals=40, random_state=0)
    ax = plot.importance(result)
    for name, text in zip(ax.get_yticklabels(), ax.child_axes[0].get_yticklabels(), strict=True):
        low, high = map(float, text.get_text().split(" to "))
        tried = result.history[name.get_text()]
        assert tried.min() - 0.01 <= low < 0.3 < high <= tried.max() + 0.01


def test_cheap_constraints_are_shown_if_given_and_doubtful_if_not():
    def room(x):
        return x[0] - 0.5

    result = minimize(bowl, bounds=[(0, 1)], constraints=room, max_evals=15, random_state=0)
    assert shaded(plot.slices(result), "limits may be missed", [0.2, 0.8]).tolist() == [True, True]
    ax = plot.slices(result, constraints=room)
    assert shaded(ax, "limits missed", [0.2, 0.8]).tolist() == [True, False]
    assert not shaded(ax, "limits may be missed", [0.2, 0.8]).any()


def told(fun, points, **options):
    """Return an optimizer on the unit cube that knows these calls, which is quicker than a run."""
    optimizer = AracoOptimizer(bounds=[(0, 1)] * points.shape[1], **options)
    optimizer.tell(points, [fun(x) for x in points])
    return optimizer


def scattered(count, dimension):
    return np.random.default_rng(0).random((count, dimension))


def shares(ax):
    names = [label.get_text() for label in ax.get_yticklabels()]
    return {name: bar.get_width() for name, bar in zip(names, ax.patches, strict=True)}


@pytest.mark.parametrize("is_given", [True, False])
def test_a_mixture_is_asked_only_at_recipes_that_can_be_mixed(is_given):
    total, recipes = LinearConstraint([1, 1, 1], 1, 1), scattered(15, 3)
    recipes /= recipes.sum(axis=1, keepdims=True)
    optimizer = told(lambda x: x[1] + 9 * x.sum(), recipes, constraints=total)
    source, answer = optimizer if is_given else optimizer.result(), optimizer.result().x
    ax = plot.slices(source, 0)
    places, values = ax.lines[0].get_xydata().T
    assert values - 9 == pytest.approx((1 - places) * answer[1] / (1 - answer[0]), abs=0.01)
    assert not shaded(ax, "limits missed", places).any()
    assert "make up the difference" in ax.get_legend().get_title().get_text()
    assert 0.5 < shares(plot.importance(source))["x1"] < 0.8  # as the others move it too


def test_forbidden_points_add_no_effect():
    def band(x):
        return 0.1 - abs(x[0] - x[1])

    points = scattered(20, 3)
    points[:, 1] = (points[:, 0] + 0.2 * points[:, 1] - 0.1).clip(0, 1)
    result = told(lambda x: 2 * x[0] - 2 * x[1] + x[2], points, constraints=band).result()
    assert shares(plot.importance(result, constraints=band))["x2"] > 0.65  # of 0.11 in the box
    assert "constraints are not given" in plot.importance(result).get_title()


@pytest.mark.parametrize(
    ("output", "label", "truth"),
    [("c", "c\n(worst of 2)", lambda x: np.maximum(x, 1 - x)), ("r", "r\n(RMS of 2)", abs)],
)
def test_arrays(output, label, truth):
    def simulate(x):
        return {"f": x[1], "c": [x[0], 1 - x[0]], "r": [x[0], -x[0]]}

    optimizer = told(simulate, scattered(12, 2), objective="f", subject_to={"c": (None, 0.8)})
    ax = plot.slices(result := optimizer.result(), 0, output)
    places, values = ax.lines[0].get_xydata().T
    assert (ax.get_ylabel(), values) == (label, pytest.approx(truth(places), abs=0.02))
    assert shaded(ax, "limits missed", [0.1, 0.5, 0.9]).tolist() == [True, False, True]
    assert shares(plot.importance(result, output))["x0"] > 0.99


def test_no_curve_is_drawn_where_calls_fail():
    points = np.linspace(0, 1, 15)[:, None]
    ax = plot.slices(told(lambda x: np.nan if x[0] > 0.6 else x[0], points))
    places, values = ax.lines[0].get_xydata().T
    assert np.isfinite(values[places < 0.5]).all() and np.isnan(values[places > 0.7]).all()
    assert shaded(ax, "calls may fail", [0.3, 0.8]).tolist() == [False, True]


def test_a_wide_band_runs_out_of_view():
    ax = plot.slices(told(lambda x: np.sin(200 * x[0]), scattered(9, 1) / 20))
    assert np.ptp(ax.get_ylim()) < min(10, np.ptp(ax.dataLim.intervaly))


def test_a_fit_that_diverges_beyond_the_ranges_does_not_hide_what_matters():
    optimizer = AracoOptimizer([Real(0, 1)] * 3)
    points = np.vstack([scattered(20, 3), [[1.3, 0.5, 0.9], [1.5, 0.2, 0.1], [1.8, 0.7, 0.6]]])
    optimizer.tell(points, [(x - 0.5) ** 2 + 10 ** (40 * x - 45) for x in points[:, 0]])
    assert shares(plot.importance(optimizer))["x0"] > 0.95


def test_a_result_fits_its_model_once_and_does_not_pickle_it():
    result = told(bowl, scattered(8, 2)).result()
    assert result.model() is result.model()
    assert b"RunModel" not in (pickled := pickle.dumps(result))
    assert pickle.loads(pickled).model().predict(result.x) == result.fun
