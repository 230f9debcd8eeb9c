"""NumPyro's NUTS on V(q) + pᵀMp written with tinygp. Runs in the peers' own environment.

The file holds the data, the log-normal priors, and our fit with its evidence, which must agree.
The sampler starts from that fit, and is given our Laplace covariance for its mass matrix, which a
short warm-up cannot find. It prints the CPU time of one effective draw, compilation included.
"""

import sys
import time

import arviz
import jax
import numpy as np
import numpyro
import tinygp
from numpyro.infer import MCMC, NUTS, init_to_value

from tests.benchmarks.peers import gradient_process

numpyro.enable_x64()


def evidence(theta, Z, gradients):
    """θ is V's two lengthscales and its variance, the momenta's two variances, and the noise's."""
    potential = tinygp.transforms.Linear(1 / theta[:2], tinygp.kernels.ExpSquared())
    kinetic = tinygp.kernels.Custom(lambda x, y: ((x[2:] * y[2:]) @ theta[3:5]) ** 2)
    kernel = theta[2] * tinygp.transforms.Transform(lambda x: x[:2], potential) + kinetic
    return gradient_process(kernel, Z, theta[5]).log_probability(gradients.ravel())


def sample(Z, gradients, medians, widths, fitted, value, covariance, draws, tune):
    def model():
        logs = numpyro.sample("logs", numpyro.distributions.Normal(np.log(medians), widths))
        numpyro.factor("evidence", evidence(jax.numpy.exp(logs), Z, gradients))

    np.testing.assert_allclose(jax.jit(evidence)(fitted, Z, gradients), value, rtol=1e-7)
    start = time.process_time()
    nuts = NUTS(
        model,
        dense_mass=True,
        inverse_mass_matrix=covariance,
        adapt_mass_matrix=False,
        init_strategy=init_to_value(values={"logs": np.log(fitted)}),
    )
    options = {"num_chains": 2, "chain_method": "sequential", "progress_bar": False}
    chains = MCMC(nuts, num_warmup=int(tune), num_samples=int(draws), **options)
    chains.run(jax.random.PRNGKey(0))
    logs = np.asarray(chains.get_samples(group_by_chain=True)["logs"])
    return time.process_time() - start, logs


if __name__ == "__main__":
    seconds, logs = sample(**np.load(sys.argv[1]))
    print(seconds / min(float(arviz.ess(logs[..., i])) for i in range(logs.shape[-1])))
