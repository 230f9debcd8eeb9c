"""What energies, known errors, the search for gross errors, parameters and symmetries gain.

The arguments are the number of seeds, by default 20, and the names of any cases to run alone.
Errors are root mean squares over the seeds.
"""

import sys
import warnings

import numpy as np

import gphamilton as gh
from tests import observations as cases
from tests.benchmarks.measure import resident, seconds, with_peak
from tests.reference import rmse, standard_error


def fitted(data, *arguments, **options):
    model = gh.HamiltonianGP(data, *arguments, **options)
    model.fit()
    return model


WAYS = {"one model": fitted, "gh.fit": gh.fit}


def size(errors):
    return np.sqrt(np.mean(np.square(errors), axis=0))


def share(held):
    return f"{np.mean(held):.1%} ± {100 * standard_error(held):.1f}"


def energies(seeds):
    for way, fit in WAYS.items():
        both, alone = (
            [
                fit(cases.landscape(seed, energies=has), structure=cases.SURFACE.structure)
                for seed in seeds
            ]
            for has in (True, False)
        )
        ours, theirs = (size(list(map(cases.barrier_error, models))) for models in (both, alone))
        held = share(list(map(cases.energy_coverage, both)))
        yield f"{way}: barrier {ours:.3g}, {ours / theirs:.2f} of gradients alone; intervals {held}"


def known(seeds):
    for way, fit in WAYS.items():
        sets = [(data, half, tuple(data)) for data, half in map(cases.uneven, seeds)]
        ours, half, blind = size([[cases.field_error(fit(data)) for data in own] for own in sets])
        yield f"{way}: {ours:.4f}; the precise half {half:.4f}; not told the errors {blind:.4f}"


def gross(seeds):
    errors, named, lost = [], 0, 0
    for wrong, clean, rows in map(cases.spoiled, seeds):
        results = gh.fit(wrong), gh.fit(clean), gh.fit(wrong, screen=False)
        errors.append(list(map(cases.field_error, results)))
        named += np.array_equal(results[0].gross_errors.row, rows)
        lost += len(results[1].gross_errors)
    ours, clean, blind = size(errors)
    yield f"gh.fit: {ours:.4f}, {ours / clean:.2f} of the clean fit's; unscreened {blind:.4f}"
    yield f"just the three rows named in {named} of {len(seeds)}; {lost} lost from clean data"


def parameters(seeds):
    for way, fit in WAYS.items():
        errors, held = np.transpose(
            [cases.at_fifth_length(fit(cases.family(seed))) for seed in seeds]
        )
        yield f"{way}: {size(errors):.4f}; intervals {share(held)}"


def ring(seeds):
    def told(data):
        return fitted(data, gh.kernels.pairwise(16, pairs=cases.RING, shared=True))

    for way, fit in {"told the bonds": told, "gh.fit": gh.fit, "default kernel": fitted}.items():
        errors = [cases.force_error(fit(cases.ring(seed))) for seed in seeds]
        yield f"{way}: {size(errors):.4f}, at worst {max(errors):.4f}"


def distances(seeds):
    states, truth = cases.cluster(1000)
    for way, lengthscales in {"one lengthscale": 1.0, "36 lengthscales": np.ones(36)}.items():
        models, times = [], []

        def fit():
            models.append(cases.on_distances(cases.cluster(len(models)), lengthscales))  # noqa: B023
            models[-1].fit()  # noqa: B023

        times, _ = with_peak(lambda: [seconds(fit) for _ in seeds])
        error = size([rmse(model.predict_field(states)[0], truth) for model in models])
        yield (
            f"{way}: {np.median(times):.1f} s, at worst {max(times):.1f}; the process peaks at "
            f"{resident('VmHWM') / 2**30:.1f} GB; error {error / size(truth.ravel()):.1%} of zero's"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gh.GPHamiltonWarning)
    count, *asked = sys.argv[1:] or [20]
    for case in distances, energies, known, gross, parameters, ring:
        for line in case(range(int(count))) if case.__name__ in asked or not asked else ():
            print(f"{case.__name__}, {line}", flush=True)
