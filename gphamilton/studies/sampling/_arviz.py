"""ArviZ, imported late since that takes a second."""

import importlib
import tempfile
from types import ModuleType
from unittest import mock

from ...errors import ignoring


def load_arviz() -> ModuleType:
    with ignoring(r"\s*ArviZ is undergoing"):  # it announces a version that our cap keeps out
        try:
            return importlib.import_module("arviz")
        except OSError:
            # It notes the day of that announcement in the user's cache, which may be unwritable.
            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                return importlib.import_module("arviz")
