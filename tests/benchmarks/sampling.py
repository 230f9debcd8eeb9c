"""The efficiency of NUTS on Hénon–Heiles at N = 100 and σ = 0.1, with 2 chains of 500 draws; and
the same chains by TensorFlow Probability's NUTS, with our density and preconditioner."""

import sys
import time

import arviz as az
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

import gphamilton as gh
from gphamilton.studies._integration import Gaussian
from gphamilton.studies._target import Target


def by_tensorflow_probability(model, seed):
    """Draws [2, 500, parameters]."""
    gaussian = Gaussian.of(target := Target.of(model))
    mode, axes = gaussian.mode, gaussian.axes

    def evaluate(u):
        loss, gradient = target.value_and_gradient(mode + axes @ u)
        return np.float64(-loss), -gradient @ axes

    @tf.custom_gradient
    def log_density(u):
        value, gradient = tf.numpy_function(evaluate, [u], [tf.float64] * 2)
        return tf.reshape(value, []), lambda upstream: upstream * tf.reshape(gradient, u.shape)

    nuts = tfp.mcmc.NoUTurnSampler(log_density, np.float64(0.7), max_tree_depth=8)
    kernel = tfp.mcmc.DualAveragingStepSizeAdaptation(nuts, 200, np.float64(0.9))

    @tf.function(autograph=False)
    def chain(seed):
        options = {"kernel": kernel, "num_burnin_steps": 200, "trace_fn": None, "seed": seed}
        return tfp.mcmc.sample_chain(500, tf.zeros(len(mode), tf.float64), **options)

    return mode + np.array([chain(tf.constant([seed, i])) for i in range(2)]) @ axes.T


if __name__ == "__main__":
    model = gh.HamiltonianGP(gh.systems.henon_heiles().sample(100, noise=0.1, seed=0))
    model.fit()
    for seed in map(int, sys.argv[1:] or "012"):
        start = time.process_time()
        posterior = gh.sample_hyperparameters(model, draws=500, chains=2, seed=seed)
        table = az.summary(posterior.idata, round_to="none")
        effective, gradients = table.ess_bulk.min(), posterior.gradient_evaluations
        seconds, start = time.process_time() - start, time.process_time()
        draws = az.convert_to_dataset(by_tensorflow_probability(model, seed))
        theirs = (time.process_time() - start) / float(az.ess(draws).x.min())
        print(
            f"seed {seed}: R-hat at most {table.r_hat.max():.4f}; at least {effective:.0f} "
            f"effective draws from {gradients} gradients, one in {gradients / effective:.1f}; "
            f"{posterior.divergences} divergences; {seconds:.0f} s. TensorFlow Probability takes "
            f"{theirs / (seconds / effective):.1f} times as long for an effective draw"
        )
