"""Numbers as people and programs write them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...data import Array
from ...errors import DataError

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "<na>")
_HEAD = 200  # cells: if these prove the decimal mark, a column is read much faster
_NUMBER = re.compile(r"[+-]?(\d[\d.,']*\d|\d\.?|[.,]\d+)([ed]?[+-]\d+|[ed]\d+)?", re.ASCII)
_SPELLING = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "’": "'"})


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return len(cell) < 100 and _NUMBER.fullmatch(cell.translate(_SPELLING).lower()) is not None


def parse_columns(
    columns: Mapping[str, pd.Series], decimal: str | None, delimiter: str | None, path: object
) -> dict[str, Array]:
    """Float64 columns, NaN where a cell is empty. One decimal mark holds for all of them."""
    heads = {
        name: _tidy(column.head(_HEAD))
        for name, column in columns.items()
        if not decimal and column.dtype.kind not in "fiu"
    }
    if likely := decimal or next(filter(None, map(proven_mark, heads.values())), None):
        columns = {name: _if_plain(column, likely) for name, column in columns.items()}
    texts = {
        name: _tidy(column) for name, column in columns.items() if column.dtype.kind not in "fiu"
    }
    mark = decimal or _decimal_mark(heads | texts, delimiter, path)
    parsed = {
        name: column.to_numpy(np.float64) for name, column in columns.items() if name not in texts
    }
    for name, text in texts.items():
        stored = columns[name].map(lambda cell: type(cell) in (int, float)).to_numpy(bool)
        plain = _plain(text, mark).mask(stored, text).mask(text.isin(_MISSING), "nan")
        bad = pd.to_numeric(plain, errors="coerce").isna() & (plain != "nan")
        if bad.any():
            row = int(bad.to_numpy().argmax())
            hint = f' with the decimal mark "{mark}"' if is_number(text.iloc[row]) else ""
            raise DataError(
                f"{path}, line {text.index[row]}, column {name}: "
                f"{str(columns[name].iloc[row])[:40]!r} is not a number{hint}"
            )
        parsed[name] = plain.to_numpy(object).astype(np.float64)  # Python's parser rounds exactly
    return parsed


def _if_plain(column: pd.Series, mark: str) -> pd.Series:
    """A column as numbers at once, if it is text with nothing in it but digits, signs and that
    mark."""
    try:
        text = "\n".join(column.fillna(""))
        if text.encode().translate(None, b"0123456789eE+-\n" + mark.encode()):
            return column
        cells = text.replace(",", ".").split("\n")
        return pd.Series([float(cell or "nan") for cell in cells], column.index)
    except (TypeError, ValueError):
        return column


def _tidy(column: pd.Series) -> pd.Series:
    text = column.astype(object).where(column.notna(), "").map(str).astype(object)
    return (
        text.str.translate(_SPELLING).str.replace(r"\s+#.*", "", regex=True).str.strip().str.lower()
    )


def _grouped(mark: str) -> str:
    """A pattern for whole numbers with ``mark`` between their thousands."""
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


def _plain(text: pd.Series, mark: str) -> pd.Series:
    """Numbers in Python's spelling. What has no such spelling stays unreadable."""
    other = "," if mark == "." else "."
    grouped = text.str.fullmatch(_grouped(other + "' ") + rf"(?:[{mark}]\d*)?")
    text = text.mask(grouped, text.str.replace(f"[{other}' ]", "", regex=True))
    text = text.str.replace(other, "?", regex=False).str.replace(mark, ".", regex=False)
    # Fortran writes 1.0D-5, and drops the letter from an exponent of three digits.
    return text.str.replace(r"(?<=[\d.])d(?=[+-]?\d+$)|(?<=\d\d)(?=[+-]\d{3}$)", "e", regex=True)


def _with_mark(text: pd.Series, mark: str) -> tuple[pd.Series, pd.Series]:
    """The cells in which that mark may be the decimal one, and those in which it must."""
    other = "," if mark == "." else "."
    last = text[text.str.fullmatch(rf"[+-]?[\d{other}' ]*[{mark}]\d+(?:[edE]?[+-]?\d+)?")]
    unclear = last.str.fullmatch(_grouped(mark))
    return last[unclear], last[~unclear]


def proven_mark(text: pd.Series) -> str | None:
    """A decimal mark that one of these cells proves."""
    return next((mark for mark in ".," if len(_with_mark(text, mark)[1])), None)


def _decimal_mark(texts: Mapping[str, pd.Series], delimiter: str | None, path: object) -> str:
    """The mark that some cell proves; 1,234 alone proves nothing."""
    doubtful: dict[str, str] = {}
    proven: dict[str, str] = {}
    for name, text in texts.items():
        for mark in ".,":
            for found, cells in zip((doubtful, proven), _with_mark(text, mark), strict=True):
                if len(cells):
                    found.setdefault(
                        mark, f"{cells.iloc[0]!r} (line {cells.index[0]}, column {name})"
                    )
    if len(proven) == 2:
        raise DataError(f"{path} mixes decimal marks: {proven['.']} and {proven[',']}")
    if proven:
        return next(iter(proven))
    # A point groups thousands only where commas are decimal, and semicolons part the columns.
    if example := doubtful.get(",") or (delimiter == ";" and doubtful.get(".")):
        raise DataError(
            f"{path}: the mark in {example} could be decimal or could group thousands; "
            'pass decimal="," or decimal="." (--decimal)'
        )
    return "."
