"""The manual's kernel in log|q| beside the paper's ridge estimator, at N = 1000 without noise."""

import numpy as np

import gphamilton as gh
from tests.documents import ROOT, run

if __name__ == "__main__":
    manual, system, errors = run(ROOT / "docs" / "kernels.md"), gh.systems.two_body(), []
    for seed in range(3):
        data = system.sample(1000, seed=seed)
        kernel = manual["two_body_kernel"]()
        kernel.kernels[0] = manual["FastLogRadius"](active_dims=[0, 1])
        rehearsal = gh.HamiltonianGP((data[0][:200], data[1][:200]), kernel)
        rehearsal.fit()
        model = gh.HamiltonianGP(data, kernel, noise_variance=rehearsal.noise_variance)
        print(model.fit(), flush=True)
        ridges = [gh.HamiltonianRidge(eta=0.2 * f, c=1).fit(*data) for f in (1, np.sqrt(2))]
        errors.append([system.potential_error(each) for each in (*ridges, model)])
    *ridges, ours = np.median(errors, axis=0)
    print(f"RMSE of the potential, median of 3 seeds: ridge {min(ridges):.2g}, log|q| {ours:.2g}")
