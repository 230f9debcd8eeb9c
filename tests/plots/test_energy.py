import numpy as np
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh

system = gh.systems.henon_heiles()


def images(figure):
    figure.canvas.draw()
    panels = [axes for axes in figure.axes if axes.get_title()]
    return {axes.get_title(): axes.collections[0].get_array() for axes in panels}


def test_map_shows_the_predictions_on_the_chosen_plane(fitted):
    ridge, origin = gh.HamiltonianRidge(eta=2).fit(*fitted.data), np.zeros(4)
    figure = gh.plots.uncertainty_map(
        fitted,
        ridge,
        truth=system,
        coordinates=("p2", 0),
        fixed={"q2": 0.5},
        reference=origin,
        limits=[(-1, 1), (0, 0.6)],
        resolution=3,
    )
    state = [0.6, 0.5, 0, -1]  # the top left corner
    mean, variance = np.ravel(fitted.predict_energy(state, origin))
    expected = {
        "GP mean": mean,
        "Ridge estimate": ridge.predict_energy(state, origin)[0],
        "GP standard deviation": np.sqrt(variance),
        "Error of the GP mean": abs(mean - system.hamiltonian(state)[0]),
    }
    assert {title: image[2, 0] for title, image in images(figure).items()} == pytest.approx(
        expected
    )
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("$p_{2}$", "$q_{1}$")
    assert_allclose(figure.axes[0].collections[-1].get_offsets(), fitted.states[:, [3, 0]])
    assert "relative to" in figure.get_suptitle()


def test_the_unanchored_deviation_is_flat_and_large(fitted):
    plain, anchored = (
        images(gh.plots.uncertainty_map(fitted, anchored=flag, resolution=8))[
            "GP standard deviation"
        ]
        for flag in (False, True)
    )
    assert np.ptp(plain) < 0.01 * plain.mean()
    assert plain.min() > 20 * anchored.max()


def test_cut_has_the_band(fitted):
    figure = gh.plots.energy_cut(
        fitted, "q2", truth=system, reference=np.zeros(4), limits=(0, 1), level=0.9
    )
    deviation = np.sqrt(fitted.predict_energy([0, 1, 0, 0], np.zeros(4))[1][0, 0])
    assert_allclose(
        figure.axes[1].collections[0].get_paths()[0].vertices[:, 1].max(),
        1.644854 * deviation,
        rtol=1e-5,
    )
    assert_allclose(figure.axes[0].lines[1].get_ydata()[-1], 1 / 2 + 1 / 3)


def test_portrait_flows_clockwise(fitted):
    figure = gh.plots.phase_portrait(fitted, resolution=20)
    assert figure.axes[0].get_ylabel() == "$p_{1}$"
    for line in figure.axes[0].collections[0].get_segments():
        (q, p), (dq, dp) = line[:-1].T, np.diff(line, axis=0).T
        assert np.sum(q * dp - p * dq) <= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coordinates": ("q1", "x")}, "one of q1, q2, p1, p2"),
        ({"coordinates": (0, "q1")}, "must differ"),
        ({"coordinates": "q1"}, "a pair"),
        ({"fixed": {"q1": 1}}, "on an axis"),
        ({"limits": (1, 0)}, "limits must be"),
    ],
)
def test_bad_options_are_refused(fitted, options, message):
    with pytest.raises(gh.DataError, match=message):
        gh.plots.uncertainty_map(fitted, **options)
