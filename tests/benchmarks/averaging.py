"""How close the averages of ``gh.fit`` come to those of long NUTS runs for each candidate, on 8 and
on 20 noisy states of a pendulum. It takes about ten minutes, and fails if they are far apart."""

import warnings

import numpy as np

import gphamilton as gh
from tests.reference import rmse

pendulum = gh.systems.pendulum()


def differences(count):
    """The RMS differences of the field's means and deviations, in the long runs' deviations."""
    result, (T, _) = gh.fit(pendulum.sample(count, noise=0.2, seed=1)), pendulum.sample(100, seed=9)
    moments, weights = [], result.table.weight[result.table.weight > 0]
    for model in result._members:
        long = gh.sample_hyperparameters(model, draws=1000, chains=2, seed=0, target_accept=0.95)
        long.predictive_draws = 500
        mean, variance = long.predict_field(T)
        moments.append([mean, variance + mean**2])
    mean, square = np.average(moments, axis=0, weights=weights)
    spread, found = np.sqrt(square - mean**2), result.predict_field(T)
    return rmse((found[0] - mean) / spread, 0), rmse(np.sqrt(found[1]) / spread, 1)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*diverged", gh.GPHamiltonWarning)
    for count in (8, 20):
        means, deviations = differences(count)
        print(f"N = {count}: the means differ by {means:.3f}, the deviations by {deviations:.3f}")
        assert means < 0.1 and deviations < 0.15
