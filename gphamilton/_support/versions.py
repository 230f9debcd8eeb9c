"""Refusing a TensorFlow and a NumPy that would crash the process, before either is loaded."""

import re
from importlib import metadata

_TENSORFLOWS = (
    "tensorflow",
    "tensorflow-cpu",
    "tensorflow-macos",
    "tensorflow-intel",
    "tf-nightly",
)


def check_versions() -> None:
    numpy = _release("numpy")
    for name in _TENSORFLOWS:
        tensorflow = _release(name)
        if (
            numpy
            and tensorflow
            and (tensorflow >= (2, 22) if numpy < (2,) else tensorflow < (2, 18))
        ):
            raise ImportError(
                f"{name} {metadata.version(name)} crashes beside NumPy "
                f"{metadata.version('numpy')}; "
                "run: pip install 'numpy<2' 'tensorflow==2.21.*' 'tf-keras==2.21.*'"
            )


def _release(name: str) -> tuple[int, ...]:
    try:
        return tuple(map(int, re.findall(r"\d+", metadata.version(name))[:2]))
    except metadata.PackageNotFoundError:
        return ()
