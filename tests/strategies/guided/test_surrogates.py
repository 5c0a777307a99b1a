import numpy as np
import pytest

from araco_opt._strategies.guided.surrogates.merit_model import MeritModel

from .parts import CLOUD, context, observed, training_set, trust_region


def merit_model(outputs, low, high, **kind):
    """Return the model of these outputs around the centre of BOX. The last ones are limited."""
    shared = context(width=2, low=low, high=high, **kind)
    seen = observed([[0, 0], *CLOUD[:12]], outputs, shared)
    return MeritModel(shared.goal, training_set(shared, seen), trust_region())


@pytest.mark.parametrize(
    ("outputs", "low", "high", "route"),
    [
        (lambda x: [x.sum(), x[0]], -9, 9, [-np.sqrt(0.5)] * 2),
        (lambda x: [x.sum(), x @ x], -9, 0.5, [-0.5, -0.5]),
        (lambda x: [x[1], x[0]], 0.6, 0.6, [0.6, -0.8]),
        (lambda x: [x[1], x[0]], 50, 99, [0.8, -0.6]),
    ],
)
def test_a_step_ends_on_the_ball_or_a_limit_and_puts_feasibility_first(outputs, low, high, route):
    model = merit_model(outputs, [low], [high])
    step = model.best_step()
    assert step.route == pytest.approx(route, abs=1e-3)
    assert model.gain(step.merit, step.route) > 0


def test_a_step_on_residuals_is_gauss_newtons():
    model = merit_model(lambda x: [1e4 * (x[0] - 0.2), x[0] + x[1]], [], [], squares=True)
    assert model.best_step().route == pytest.approx([0.2, -0.2], abs=1e-6)


def wavy_limit():
    return merit_model(lambda x: [-x[0], x[0] + np.sin(9 * x[1]) / 20], [-9], [0.4])


def test_a_step_backs_off_from_a_limit_that_the_model_is_unsure_of():
    model = wavy_limit()
    assert 0.2 < model.mean(model.best_step().route)[1] < 0.399


def test_a_merit_model_does_not_depend_on_what_it_was_asked_before():
    step, used = wavy_limit().best_step(), wavy_limit()
    used.metric_update(used.best_step())
    for ask in (
        lambda model: model.score(step, CLOUD[:9], beta=1),
        lambda model: model.gradient_covariance(),
        lambda model: model.best_step().route,
    ):
        assert ask(used).tolist() == ask(wavy_limit()).tolist()
