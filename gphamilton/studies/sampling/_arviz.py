"""ArviZ, imported late since that takes a second."""

import importlib
import tempfile
import warnings
from types import ModuleType
from unittest import mock


def load_arviz() -> ModuleType:
    with warnings.catch_warnings():  # it announces a version that our cap keeps out
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            # It notes the day of that announcement in the user's cache, which may be unwritable.
            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                return importlib.import_module("arviz")
