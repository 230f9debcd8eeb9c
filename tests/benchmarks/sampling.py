"""The efficiency of NUTS on Hénon–Heiles at N = 100 and σ = 0.1, with 2 chains of 500 draws."""

import time

import arviz as az

import gphamilton as gh

if __name__ == "__main__":
    model = gh.HamiltonianGP(gh.systems.henon_heiles().sample(100, noise=0.1, seed=0))
    model.fit()
    for seed in range(3):
        start = time.perf_counter()
        posterior = gh.sample_hyperparameters(model, draws=500, chains=2, seed=seed)
        table = az.summary(posterior.idata, round_to="none")
        effective, gradients = table.ess_bulk.min(), posterior.gradient_evaluations
        print(
            f"seed {seed}: R-hat at most {table.r_hat.max():.4f}; at least {effective:.0f} "
            f"effective draws from {gradients} gradients, one in {gradients / effective:.1f}; "
            f"{posterior.divergences} divergences; {time.perf_counter() - start:.0f} s"
        )
