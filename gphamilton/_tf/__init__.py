"""Small helpers around TensorFlow and GPflow."""

from ._callback import call_python, weakly
from ._compiled import Compiled, Shape
from ._copying import deep_copy
from ._parameters import positive

__all__ = ["Compiled", "Shape", "call_python", "deep_copy", "positive", "weakly"]
