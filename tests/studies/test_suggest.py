import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gphamilton as gh
from tests.gp.test_fit import fit
from tests.reference import problem, rmse


def test_each_suggestion_is_the_best_by_brute_force():
    model = problem(2, count=6, noise=np.array([0.05, 0.2]))[0]
    candidates = np.random.default_rng(1).normal(size=(12, 2))
    power, current, expected = np.mean(model.data.X**2, axis=0), model, []

    def measured_at(state):
        trial = copy.deepcopy(current)
        trial.update(state, [0, 0])
        return trial

    for _ in range(3):
        left = [i for i in range(12) if i not in expected]
        expected.append(
            min(
                left,
                key=lambda i: np.sum(
                    measured_at(candidates[i]).predict_field(candidates)[1] / power
                ),
            )
        )
        current = measured_at(candidates[expected[-1]])
    assert_array_equal(gh.suggest_states(model, candidates, 3), candidates[expected])
    with pytest.raises(gh.DataError, match="only 12 candidates"):
        gh.suggest_states(model, candidates, 13)


def errors_at_an_equal_budget(seed):
    """The field's RMSE after 80 random states and then 40 suggested, or 40 random."""
    system = gh.systems.non_convex()
    model = fit(system.sample(80, noise=0.1, seed=seed), kernel=gh.kernels.separable(2))
    candidates, (T, truth) = (
        system.sample(500, seed=[seed, 1])[0],
        system.sample(500, seed=[seed, 2]),
    )
    noise, errors = np.random.default_rng(seed).normal(0, 0.1, (40, 4)), []
    for states in (gh.suggest_states(model, candidates, 40), candidates[:40]):
        grown = copy.deepcopy(model)
        grown.update(states, system.field(states) + noise)
        errors.append(rmse(grown.predict_field(T)[0], truth))
    return errors


def test_suggested_states_beat_random_ones():
    suggested, random = np.mean([errors_at_an_equal_budget(seed) for seed in range(5)], axis=0)
    assert suggested < 0.9 * random
