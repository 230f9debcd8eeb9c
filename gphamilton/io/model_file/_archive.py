"""The container of a model file: a ZIP archive of one JSON document and its arrays."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import limits
from ..._support.types import FilePath
from ...data import Array
from ...errors import ModelFileError
from .._atomic import replacing

FORMAT = "gphamilton-model"
VERSION = 4  # 2 and 4 only added keys, and 3 changed only a rig's own part, which the rig migrates
_DOCUMENT = "model.json"
_ARRAY = "__array__"


def write_archive(path: FilePath, document: dict[str, Any]) -> None:
    """Writes ``document``, a JSON value in which NumPy arrays may stand anywhere."""
    members: dict[str, bytes] = {}

    def store(array: Array) -> dict[str, str]:
        name, buffer = f"arrays/{len(members)}.npy", io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        members[name] = buffer.getvalue()
        return {_ARRAY: name}

    text = json.dumps({"format": FORMAT, "version": VERSION} | document, default=store, indent=1)
    limits.check_size(
        sum(map(len, members.values())), "the model", limits.FILE_BYTES, ModelFileError
    )
    try:
        with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
            for name, content in ({_DOCUMENT: text.encode()} | members).items():
                # A ZipInfo carries no clock time, so the same model gives the same bytes.
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    except OSError as error:
        raise ModelFileError(f"cannot write {path}: {error.strerror}") from error


def read_archive(path: FilePath) -> dict[str, Any]:
    try:
        file = Path(path).expanduser()
        limits.check_size(file.stat().st_size, path, limits.FILE_BYTES, ModelFileError)
        with zipfile.ZipFile(file) as archive:
            limits.check_unpacked(archive, path, ModelFileError)
            text = archive.read(_DOCUMENT)
            _check_version(json.loads(text), path)
            unread = set(archive.namelist())

            def fetch(entry: dict[str, Any]) -> Any:
                if _ARRAY not in entry:
                    return entry
                unread.remove(entry[_ARRAY])  # each once, or the limit would not bound the memory
                return np.load(io.BytesIO(archive.read(entry[_ARRAY])), allow_pickle=False)

            return json.loads(text, object_hook=fetch)
    except ModelFileError:
        raise
    except OSError as error:
        raise ModelFileError(f"cannot read {path}: {error.strerror or error}") from error
    except Exception as error:  # damage shows in ZIP, zlib, JSON or NumPy, each in its own way
        raise ModelFileError(f"{path} is damaged or is not a gphamilton model: {error}") from error


def _check_version(header: object, path: object) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ModelFileError(f"{path} is not a gphamilton model")
    version = header.get("version")
    if not isinstance(version, int) or version < 1:
        raise ModelFileError(f"{path} is damaged: its format version is {version!r}")
    if version > VERSION:
        raise ModelFileError(
            f"{path} has format version {version}, and this gphamilton reads up to {VERSION}; "
            "upgrade gphamilton"
        )
