"""Independent answers: the paper's formulas read literally, and finite differences."""

from pathlib import Path

import gpflow
import numpy as np
from scipy.stats import multivariate_normal

import gphamilton as gh

FILES = Path(__file__).parent / "io" / "files"


def symplectic(width):
    d = width // 2
    return np.block([[np.zeros((d, d)), np.eye(d)], [-np.eye(d), np.zeros((d, d))]])


class Dense:
    """The squared exponential model, one pair of states at a time."""

    def __init__(self, Z, X, variance, lengthscales, noise, S=None):
        self.Z, self.variance = Z, variance
        self.precision = np.eye(Z.shape[1]) / np.square(lengthscales)
        self.S = S or (lambda z: symplectic(len(z)))
        self.seen = ~np.isnan(X.ravel())
        self.x = X.ravel()[self.seen]
        full = self.field_field(Z, Z) + np.diag(np.broadcast_to(noise, Z.shape).ravel())
        self.A = full[np.ix_(self.seen, self.seen)]

    def k(self, a, b):
        return self.variance * np.exp(-0.5 * (a - b) @ self.precision @ (a - b))

    def value_field(self, T):
        rows = [[self.S(z) @ self.precision @ (t - z) * self.k(t, z) for z in self.Z] for t in T]
        return np.reshape(rows, (len(T), -1))[:, self.seen]

    def field_field(self, A, B):
        def block(a, b):
            u = self.precision @ (a - b)
            return self.S(a) @ (self.precision - np.outer(u, u)) @ self.S(b).T * self.k(a, b)

        return np.block([[block(a, b) for b in B] for a in A])

    def log_likelihood(self):
        return multivariate_normal(cov=self.A).logpdf(self.x)

    def condition(self, cross, prior):
        gain = np.linalg.solve(self.A, cross.T).T
        return gain @ self.x, prior - gain @ cross.T

    def value(self, T):
        return self.condition(self.value_field(T), np.array([[self.k(a, b) for b in T] for a in T]))

    def energy(self, T, origin):
        mean, covariance = self.value(np.vstack([T, origin]))
        difference = np.hstack([np.eye(len(T)), -np.ones((len(T), 1))])
        return difference @ mean, difference @ covariance @ difference.T

    def field(self, T):
        return self.condition(self.field_field(T, self.Z)[:, self.seen], self.field_field(T, T))


def problem(width, count=12, noise=0.05, seed=0, missing=0.0, S=None, **options):
    """A well-conditioned model on random numbers, its dense twin, and states to predict at."""
    rng = np.random.default_rng(seed)
    Z, X = rng.normal(size=(2, count, width))
    X[rng.random(X.shape) < missing] = np.nan
    lengthscales = rng.uniform(0.8, 2.0, width)
    model = gh.HamiltonianGP(
        (Z, X),
        gpflow.kernels.SquaredExponential(1.7, lengthscales),
        noise_variance=noise,
        noise="per_component" if np.ndim(noise) else "shared",
        **options,
    )
    return model, Dense(Z, X, 1.7, lengthscales, noise, S), rng.normal(size=(5, width))


def jacobian(function, x, step=1e-5):
    """Central differences along the last axis of x; the new axis comes last."""
    shifts = step * np.eye(x.shape[-1])
    columns = [(np.asarray(function(x + h)) - np.asarray(function(x - h))) for h in shifts]
    return np.stack(columns, axis=-1) / (2 * step)


def variable_differences(loss, variables, step=1e-5):
    """The gradient of ``loss()`` in each variable, by central differences."""
    gradients = []
    for variable in variables:
        start = variable.numpy()

        def at(flat, variable=variable):
            variable.assign(flat.reshape(variable.shape))
            return loss()

        gradients.append(jacobian(at, np.ravel(start), step))
        variable.assign(start)
    return np.concatenate(gradients)


def loss_gradient(model):
    import tensorflow as tf

    with tf.GradientTape() as tape:
        loss = model.training_loss()
    parts = tape.gradient(loss, model.trainable_variables)
    return np.concatenate([np.ravel(tf.convert_to_tensor(part)) for part in parts])


def rmse(estimate, truth):
    return float(np.sqrt(np.mean((np.asarray(estimate) - truth) ** 2)))


def standard_error(values):
    """Of the mean over the first axis, whose entries are independent."""
    return np.std(values, axis=0, ddof=1) / np.sqrt(len(values))


def coverage(mean, variance, truth):
    """The share of true values inside their 95% intervals."""
    return float(np.mean(np.abs(mean - truth) <= 1.959964 * np.sqrt(variance)))
