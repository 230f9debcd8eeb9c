"""Figures of the ridge estimator: its grid search, its convergence, and it beside the GP."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..errors import DataError
from ..experiments import Convergence
from ..posterior import Predictor, checked
from ..ridge import HamiltonianRidge, HamiltonianRidgeCV
from ..systems import System
from . import _style as style
from ._section import Section


def cv_scores(search: HamiltonianRidgeCV) -> Figure:
    """A heat map of a fitted ``HamiltonianRidgeCV``'s scores, with the best marked.

    >>> figure = gh.plots.cv_scores(gh.HamiltonianRidgeCV().fit(Z, X))
    """
    if not hasattr(search, "scores_"):
        raise DataError("pass a fitted HamiltonianRidgeCV")
    scores = search.scores_
    figure, (axes,) = style.panels(1, 1, (6.6, 3.6))
    image = axes.imshow(
        scores, cmap=style.SPREAD_COLOURS + "_r", norm=LogNorm(), origin="lower", aspect="auto"
    )
    figure.colorbar(image, label="mean squared error of the held-out field")
    axes.set_xticks(range(scores.shape[1]), [f"{c:g}" for c in scores.columns], rotation=45)
    axes.set_yticks(range(scores.shape[0]), [f"{eta:.3g}" for eta in scores.index])
    row, column = np.unravel_index(np.nanargmin(scores.to_numpy()), scores.shape)
    axes.plot(column, row, "*", color=style.ESTIMATE, markersize=14)
    axes.set(
        xlabel="$c$",
        ylabel=r"$\eta$",
        title=rf"Best: $\eta$ = {search.eta_:.3g}, $c$ = {search.c_:g}",
    )
    return figure


def convergence(study: Convergence) -> Figure:
    """The mean errors of a ``convergence_study`` against N, with their spread and fitted slopes.

    >>> study = gh.convergence_study(sizes=(10, 20), repeats=2, resolution=3)
    >>> figure = gh.plots.convergence(study)
    """
    if not isinstance(study, Convergence):
        raise DataError(f"pass the result of convergence_study, got {type(study).__name__}")
    figure, panels = style.panels(2, 2)
    for axes, key, name in zip(
        panels, ("rkhs", "sup"), ("RKHS error", "supremum error"), strict=True
    ):
        mean = study.table[key]["mean"]
        deviation = study.table[key]["std"]
        slope = study.slopes[key]
        sizes = mean.index.to_numpy()
        axes.errorbar(
            sizes,
            mean,
            deviation.fillna(0),
            fmt="o",
            color=style.ESTIMATE,
            capsize=3,
            label="mean ± std",
        )
        line = sizes**slope * np.exp(np.mean(np.log(mean) - slope * np.log(sizes)))
        axes.loglog(sizes, line, "--", color=style.SECOND, label=f"slope {slope:.2f}")
        axes.set_xticks(sizes, [str(size) for size in sizes])
        axes.set_xticks([], minor=True)
        axes.set(xlabel="$N$", ylabel=name)
        axes.legend(frameon=False)
    return figure


def potential_comparison(
    system: System, model: Predictor, ridge: HamiltonianRidge, *, resolution: int = 50
) -> Figure:
    """The paper's view of a result, at p = 0: the true and learned potentials, and the errors after
    the vertical shift. The GP's standard deviation stands under the truth, on the errors' scale.

    >>> two = gh.systems.henon_heiles()
    >>> gp = gh.HamiltonianGP(two.sample(30, noise=0.1, seed=0))
    >>> ridge = gh.HamiltonianRidge.from_gp(gp)
    >>> figure = gh.plots.potential_comparison(two, gp, ridge, resolution=10)
    """
    limits = -system.half_width, system.half_width
    section = Section.of(checked(model), (0, 1), np.zeros(system.dimension), limits, resolution)
    true = section.image(system.hamiltonian(section.grid))
    mean, deviation = section.energy(model, section.anchor(model, None))
    learned = {"Ridge": section.image(ridge.predict_energy(section.grid)), "GP": mean}
    learned = {name: image - np.mean(image - true) for name, image in learned.items()}
    errors = {name: np.abs(image - true) for name, image in learned.items()}

    figure, axes = style.panels(6, 3)
    scale = Normalize(*np.percentile(true, [0.5, 99.5]))
    for panel, (name, image) in zip(axes[:3], {"Truth": true, **learned}.items(), strict=True):
        style.heat_map(
            panel, section, image, name, "potential", cmap=style.ENERGY_COLOURS, norm=scale
        )
    least = np.maximum(np.append(deviation, errors["GP"]), np.median(errors["GP"]) / 10)
    look = {"cmap": style.SPREAD_COLOURS, "norm": style.spread_norm(least, errors["Ridge"])}
    style.heat_map(
        axes[3], section, deviation, "GP standard deviation", "std of $H(z) - H(z_0)$", **look
    )
    for panel, (name, image) in zip(axes[4:], errors.items(), strict=True):
        title = f"{name} error, RMSE {np.sqrt(np.mean(image**2)):.2g}"
        style.heat_map(panel, section, image, title, "absolute error", **look)
    style.mark_data(axes[0], section, model.states)
    figure.suptitle(f"{system.name[0].upper()}{system.name[1:]}, $N$ = {len(model.states)}")
    return figure
