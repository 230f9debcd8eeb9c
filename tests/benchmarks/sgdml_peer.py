"""sGDML on a molecule's first frames. It runs in the peers' environment, and prints one JSON line.

Its lengthscale is the best of four, on frames from the end of the training file.
"""

import contextlib
import json
import sys
import time

import numpy as np
from sgdml.predict import GDMLPredict
from sgdml.train import GDMLTrain
from sgdml.utils.io import dataset_md5

MEV = 43.3641  # in one kcal/mol
np.in1d = np.isin  # sGDML 1.0.3 calls it, and NumPy 2.4 has removed it


def dataset(arrays, rows):
    found = {"z": arrays["nuclear_charges"], "R": arrays["coords"][rows]}
    found |= {"F": arrays["forces"][rows], "E": arrays["energies"][rows]}
    found |= {key: np.array(text) for key, text in (("type", "d"), ("name", ""), ("theory", ""))}
    return found | {"md5": dataset_md5(found)}


def errors(predictor, data):
    energies, forces = predictor.predict(data["R"].reshape(len(data["R"]), -1))
    return [
        MEV * np.abs(own.ravel() - data[key].ravel()).mean()
        for own, key in ((forces, "F"), (energies, "E"))
    ]


def main(stem, count):
    train, test = (np.load(f"{stem}_{part}.npz") for part in ("train", "test"))
    first, last = dataset(train, slice(count)), dataset(train, slice(-200, None))
    trainer, predictors = GDMLTrain(max_processes=1), []
    task = trainer.create_task(first, count, last, 100, sig=10, lam=1e-10)
    for lengthscale in (5, 10, 20, 40):
        model = trainer.train(task | {"sig": lengthscale})
        predictors.append(GDMLPredict(model, max_processes=1))
    best = min(predictors, key=lambda predictor: errors(predictor, last)[0])
    forces, energies = errors(best, dataset(test, slice(None)))
    rounds = []
    for _ in range(5):
        start = time.perf_counter()
        for positions in test["coords"]:
            best.predict(positions.ravel())
        rounds.append((time.perf_counter() - start) / len(test["coords"]))
    return {"forces": forces, "energies": energies, "call": min(rounds)}


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        found = main(sys.argv[1], int(sys.argv[2]))
    print(json.dumps(found))
