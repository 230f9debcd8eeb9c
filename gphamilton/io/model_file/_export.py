"""``export``: predictions as a TensorFlow SavedModel."""

import os
from collections.abc import Callable

import tensorflow as tf

from ..._support.types import FilePath
from ...data import Array
from ...errors import ModelFileError
from ...gp import EnergyModel, engine_of
from ...posterior import Moments, at_of, kernel_posterior, member, moments_formula, single
from ...prior import Kind


def export(model: EnergyModel, path: FilePath) -> None:
    """Writes the folder ``path``, which ``tf.saved_model.load`` opens without gphamilton.

    What it gives has ``predict_f(Z)``, ``predict_energy(Z)`` and ``predict_field(Z)``, from float64
    states [T, D] to a mean and a variance at the present parameters. The energy is relative to
    ``model.reference_state``. A ``MechanicalGP``, or a part written in NumPy, cannot be exported.
    Of a family of systems, export one ``at`` a time.

    >>> import tensorflow as tf
    >>> gh.export(model, "exported")
    >>> mean, variance = tf.saved_model.load("exported").predict_field(Z)
    """
    posterior = kernel_posterior(
        member(engine_of(model).posterior(), at_of(single(model, True))), "export"
    )
    spec = tf.TensorSpec([None, len(model.coordinate_names)], tf.float64)
    module = tf.Module()

    def predictor(kind: Kind, anchor: Array | None) -> Callable[[tf.Tensor], Moments]:
        def moments(Z: tf.Tensor) -> Moments:
            mean, covariance = moments_formula(posterior, kind, Z, anchor, joint=False)
            return mean, tf.maximum(tf.linalg.diag_part(covariance), 0.0)

        return tf.function(moments, input_signature=[spec], autograph=False)

    module.predict_f, module.predict_field = (predictor(k, None) for k in (Kind.VALUE, Kind.FIELD))
    module.predict_energy = predictor(Kind.VALUE, model.reference_state[None])
    if not module.predict_field.get_concrete_function().graph.saveable:
        raise ModelFileError(
            "a structure written in NumPy cannot be exported; write it in TensorFlow"
        )
    try:
        tf.saved_model.save(module, os.path.expanduser(path))
    except tf.errors.OpError as error:
        raise ModelFileError(f"cannot write {path}: {error.message}") from error
