"""The likelihood with its gradient, beside the LAPACK calls that it cannot avoid."""

import time

import numpy as np
import tensorflow as tf
from scipy.linalg import lapack

import gphamilton as gh


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def floor(size):
    matrix = np.asfortranarray(np.eye(size) * size + 1)

    def work():
        lapack.dpotrf(matrix, lower=1, overwrite_a=1, clean=0)
        lapack.dpotri(matrix, lower=1, overwrite_c=1)

    return seconds(work)


def step(model):
    @tf.function(autograph=False)
    def work():
        with tf.GradientTape() as tape:
            loss = model.training_loss()
        return loss, tape.gradient(loss, model.trainable_variables)

    work()
    return work


if __name__ == "__main__":
    for count in (200, 500, 1000):
        work = step(gh.HamiltonianGP(gh.systems.henon_heiles().sample(count, noise=0.1, seed=0)))
        ours, least = np.median([(seconds(work), floor(4 * count)) for _ in range(9)], axis=0)
        print(f"N = {count}: {ours:.3f} s, floor {least:.3f} s, ratio {ours / least:.2f}")
