"""The same likelihood and gradient in GPyTorch or tinygp. Runs in the peers' own environment.

Neither knows J, so both get the gradients Jᵀx as their data, which has the same likelihood.
It prints the value and the peak memory, and then a time for each line that it reads.
"""

import json
import sys

import numpy as np

from tests.benchmarks.measure import turn, with_peak


def gpytorch_step(Z, gradients, variance, lengthscales, noise):
    import gpytorch
    import torch

    torch.set_default_dtype(torch.float64)
    count, width = Z.shape
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernelGrad(ard_num_dims=width))
    kernel.outputscale, kernel.base_kernel.lengthscale = float(variance), torch.tensor(lengthscales)
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    likelihood.noise = float(noise)
    states, targets = torch.tensor(Z), torch.tensor(gradients.ravel())

    def step():
        kernel.zero_grad(), likelihood.zero_grad()
        with gpytorch.settings.fast_computations(False, False, False):  # Cholesky, which is exact
            # Its kernel also has rows for the values, which are not observed.
            full = kernel(states).to_dense().view(count, width + 1, count, width + 1)
            covariance = full[:, 1:, :, 1:].reshape(Z.size, Z.size)
            prior = gpytorch.distributions.MultivariateNormal(
                0 * targets, gpytorch.linear_operator.to_linear_operator(covariance)
            )
            value = likelihood(prior).log_prob(targets)
            value.backward()
        return value.item()

    return step


def gradient_process(kernel, Z, noise):
    """tinygp's Gaussian process of all the partial derivatives at Z."""
    import jax
    import tinygp

    class Directional(tinygp.kernels.Kernel):
        """Each input is a state and the direction in which it is differentiated."""

        kernel: tinygp.kernels.Kernel

        def evaluate(self, X1, X2):
            def along_first(y):
                return jax.jvp(lambda x: self.kernel.evaluate(x, y), X1[:1], X1[1:])[1]

            return jax.jvp(along_first, X2[:1], X2[1:])[1]

    inputs = Z.repeat(Z.shape[1], axis=0), np.tile(np.eye(Z.shape[1]), (len(Z), 1))
    return tinygp.GaussianProcess(Directional(kernel), inputs, diag=noise)


def tinygp_step(Z, gradients, variance, lengthscales, noise):
    import jax

    jax.config.update("jax_enable_x64", True)
    import tinygp

    @jax.jit
    @jax.value_and_grad
    def evidence(parameters, states, targets):
        variance, lengthscales, noise = parameters
        base = variance * tinygp.transforms.Linear(1 / lengthscales, tinygp.kernels.ExpSquared())
        return gradient_process(base, states, noise).log_probability(targets)

    arguments = (variance, lengthscales, noise), Z, gradients.ravel()
    return lambda: float(jax.block_until_ready(evidence(*arguments))[0])


if __name__ == "__main__":
    step = {"GPyTorch": gpytorch_step, "tinygp": tinygp_step}[sys.argv[1]](**np.load(sys.argv[2]))
    print(json.dumps(with_peak(step)), flush=True)
    for _ in sys.stdin:
        print(turn(step), flush=True)
