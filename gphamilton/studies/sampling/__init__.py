"""Samplers, and what is read from their draws. They know nothing of ensembles."""

from ._arviz import load_arviz, pareto_smoothed
from ._labels import Label, find_hyperparameter, labels_of
from ._nuts import Chain, ChainResult, run_chain
from ._sensitivity import SENSITIVE, clear_sensitivity, sensitivity, shift_of_predictions

__all__ = [
    "SENSITIVE",
    "Chain",
    "ChainResult",
    "Label",
    "clear_sensitivity",
    "find_hyperparameter",
    "labels_of",
    "load_arviz",
    "pareto_smoothed",
    "run_chain",
    "sensitivity",
    "shift_of_predictions",
]
