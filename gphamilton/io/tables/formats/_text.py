"""Delimited text: its encoding, its delimiter, and where the table starts."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ....data import Array
from ....errors import DataError
from .._grid import Grid
from .._numbers import is_number, proven_mark
from ._layout import LOOK_AHEAD, Body, Head, footer_note, no_numbers, skipped_notes

FORMATS = "text, .xlsx, .npy, .npz, .mat, HDF5 and Universal Files"
_BLANKS = " "
_DELIMITERS = ("\t", ";", ",", "|", _BLANKS)  # on a tie the first wins
# A spreadsheet's error, such as #DIV/0!, starts no comment.
_COMMENT = re.compile(r"""\s*"?(#(?!N/A|NAME\?|[A-Z/0]+!)|%|//|!)+""")
_EMPTY = re.compile(r"""[\s,;|"\x1a]*""")
LINE_END = re.compile(r"\r*\n|\r")
_WORD = re.compile(r""""([^"]*)"|(\S+)""")
_MATRIX = re.compile(r"^(\w+ *=)?[ \t]*\[\s*[-+.\d][-+.\deE \t,]*\]?;[ \t]*\r?$", re.MULTILINE)
_ROW_END = re.compile(r"^([-+.\deENa \t,]*)[;\]][;\] \t]*(?=\r|$)", re.MULTILINE)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(text: str, path: object, decimal: str | None) -> Grid:
    text = _without_brackets(text)
    *top, rest = LINE_END.split(text, LOOK_AHEAD)
    top += [rest] if len(top) < LOOK_AHEAD else []
    comments = [_COMMENT.match(line) is not None for line in top]
    sample = [line for line, comment in zip(top, comments, strict=True) if not comment]
    delimiter = _delimiter(sample)
    rows = [_split(_bare(line), delimiter) for line in top]
    head = Head.of(rows, comments)
    if head is None or not any(is_number(c) for line in sample for c in _split(line, delimiter)):
        raise no_numbers(path, len(top) + bool(rest.strip()))
    names = [] if head.header is None else _names(_bare(top[head.header]), delimiter)
    names = names[: len(head.units)] if head.clock else names
    text, notes = _without_cut_number(text, delimiter)
    grid = partial(Grid, names, delimiter=delimiter, units=head.units, clock=head.clock)
    width, notes = len(rows[head.first]), head.notes + notes
    if (cells := _plain_numbers(text, head.first, delimiter, decimal, width)) is not None:
        return grid(cells=cells, notes=notes)

    lines = LINE_END.split(text)
    records, remarks, empty = _records(lines, head.first)
    if delimiter == _BLANKS:
        records = {n: line.split(" #")[0].strip() for n, line in records.items()}
    counts = {n: _count(line, delimiter) for n, line in records.items()}
    if delimiter != _BLANKS and names and names[-1].lower().rstrip("s") == "comment":
        for n in [n for n, count in counts.items() if count == len(names) - 1]:
            records[n], counts[n] = records[n] + delimiter, len(names)
    header = [] if head.header is None else rows[head.header]
    word = max(header, key=len, default="")
    suspects = [n for n in range(head.first + 1, len(lines) + 1) if word and word in lines[n - 1]]
    body = Body.of(
        list(records),
        lambda n: _split(records.get(n) or _bare(lines[n - 1]), delimiter),
        header,
        suspects,
        head,
        _usual([counts[n] for n in sorted(counts.keys() - set(suspects))], names),
    )
    records = {n: records[n] for n in body.lines}
    widths = np.array([counts[n] for n in records])
    _check_counts(records, widths, names, delimiter, path)
    empty = [n for n in empty if n < body.lines[-1]]
    notes += skipped_notes(len(set(remarks) - set(body.headers)), len(empty))
    cells = _cells(records, widths.max(), delimiter, decimal, path)
    return body.arranged(grid(cells=cells, notes=notes, empty=empty))


def _without_brackets(text: str) -> str:
    """A table that is written as a matrix in MATLAB, as plain rows on the same lines."""
    if not _MATRIX.search(text[:100_000]):
        return text
    text = re.sub(r"^(\w+ *=)?[ \t]*\[(?=[ \t]*[-+.\d\r\n])", "", text, flags=re.MULTILINE)
    return _ROW_END.sub(r"\1", text)


def _delimiter(lines: list[str]) -> str:
    """The one that gives most numbers; but not the blanks within a date, as in 6 May 2024."""
    tables = {d: [_split(line, d) for line in lines if line.strip()] for d in _DELIMITERS}
    counts = {d: [sum(map(is_number, row)) for row in rows] for d, rows in tables.items()}
    best = max(_DELIMITERS, key=lambda d: sum(counts[d]))
    for other in _DELIMITERS[:-1] if best == _BLANKS else ():
        rows = tables[other]
        header = max((i for i, count in enumerate(counts[other][:-1]) if not count), default=None)
        if header is None or not counts[other][-1]:
            continue
        is_named = all(name[:1].isalpha() for name in rows[header] if name)
        if is_named and len(rows[header]) > 1 and len(set(map(len, rows[header:]))) == 1:
            return other
    return best


def _bare(line: str) -> str:
    return _COMMENT.sub("", line, 1) if _COMMENT.match(line) else line


def _without_cut_number(text: str, delimiter: str) -> tuple[str, tuple[str, ...]]:
    """A file that ends within a number has fewer decimals there than in all the rows before."""
    *before, last = LINE_END.split(text[-4000:])[-21:]
    rows = [_split(line, delimiter) for line in (*before[1:], last)]
    if len(rows) < 6 or not all(rows) or len({len(row) for row in rows}) > 1:
        return text, ()
    *whole, cut = (re.sub(r"\d", "0", re.sub(r"^[+-]?\d*", "", row[-1])) for row in rows)
    endings = {ending.replace("-", "+") for ending in whole}
    ending, cut = endings.pop(), cut.replace("-", "+")
    # A writer that drops final zeros would seldom fill all these rows alike, and never with one.
    is_fixed = (
        not endings and is_number(rows[0][-1]) and any(r[-1].endswith("0") for r in rows[:-1])
    )
    if not (is_fixed and ending.startswith(cut) and ending != cut and rows[-1][-1]):
        return text, ()
    return text[: -len(last)], (footer_note(1, len(LINE_END.findall(text)) + 1),)


def _cells(
    records: dict[int, str], width: int, delimiter: str, decimal: str | None, path: object
) -> pd.DataFrame:
    body = "\n".join(records.values())
    # Pandas reads plain numbers fastest. Where a point may not be decimal, the text is kept.
    as_text = (
        decimal == ","
        or (not decimal and delimiter == ";")
        or (delimiter != "," and "," in body)
        or '"' in body
    )
    try:
        cells = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if delimiter == _BLANKS else delimiter,
            header=None,
            names=range(width),
            index_col=False,
            dtype=object if as_text else None,
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            skip_blank_lines=False,
            float_precision="round_trip",
            low_memory=False,
        )
        cells.index = pd.Index(list(records))
    except (ValueError, OverflowError) as error:
        raise DataError(
            f"{path} cannot be read as a table; check its quotation marks: {error}"
        ) from None
    return cells


def _plain_numbers(
    text: str, first: int, delimiter: str, decimal: str | None, width: int
) -> pd.DataFrame | None:
    """The cells from line ``first`` on, at pandas' own speed, if they are all plain numbers."""
    start = [0, *(match.end() for match in itertools.islice(LINE_END.finditer(text), first))][-1]
    body = text[start:].rstrip("\r\n").encode()
    mark = decimal or _mark_of(body, delimiter)
    if delimiter == _BLANKS or body.translate(
        None, f"0123456789eE+-\r\n{delimiter}{mark}".encode()
    ):
        return None
    body = body.replace(b",", b".") if mark == "," != delimiter else body
    count = body.count(b"\n") + 1
    if body.count(delimiter.encode()) != count * (width - 1):
        return None
    try:
        cells = pd.read_csv(
            io.BytesIO(body),
            sep=delimiter,
            header=None,
            float_precision="round_trip",
            low_memory=False,
        )
    except (ValueError, OverflowError):
        return None
    is_numeric = all(kind.kind in "if" for kind in cells.dtypes)
    if cells.shape != (count, width) or not is_numeric or cells.isna().any(axis=None):
        return None
    return cells.set_axis(pd.RangeIndex(first + 1, first + 1 + count))


def _mark_of(body: bytes, delimiter: str) -> str:
    """The decimal mark that the first rows prove; empty if that is needed, and they prove none."""
    if delimiter == ",":
        return "."
    cells = re.split(f"[{delimiter}\r\n]", body[:10_000].decode("latin-1"))[:-1]
    return proven_mark(pd.Series(cells, dtype=object)) or "." * (delimiter != ";")


def decoded(content: bytes, path: object) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    start = content[:400]
    if encoding == "utf-8-sig" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise DataError(
                f"{path} is a binary file of no known format, or {encoding} text that is cut short"
            ) from None
        # Code pages agree on digits and on our names, so the choice touches only other labels.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise DataError(f"{path} is a binary file, but tables are read from {FORMATS}")
    return text.rstrip("\0\x1a").replace("\ufeff", "")


def _records(lines: list[str], first: int) -> tuple[dict[int, str], list[int], list[int]]:
    """The other rows by line number, and the numbers of the comments and the empty lines. A quoted
    cell may go on over several lines."""
    records = dict[int, str]()
    comments = []
    empty = []
    unfinished = 0
    for number, line in enumerate(lines[first:], first + 1):
        if unfinished:
            records[unfinished] += " " + line
            unfinished = 0 if line.count('"') % 2 else unfinished
        elif _COMMENT.match(line):
            comments.append(number)
        elif _EMPTY.fullmatch(line):
            empty.append(number)
        else:
            records[number] = line
            if line.count('"') % 2 and re.search(r'(^|[,;|\t])"[^"]*(""[^"]*)*$', line):
                unfinished = number
    return records, comments, empty


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _BLANKS:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell beyond the reader's limit is no name or number
        return []
    return [cell.strip() for cell in cells]


def _count(line: str, delimiter: str) -> int:
    if '"' in line:
        return len(_split(line, delimiter))
    return len(line.split()) if delimiter == _BLANKS else line.count(delimiter) + 1


def _names(line: str, delimiter: str) -> list[str]:
    if delimiter != _BLANKS:
        return _split(line, delimiter)
    names: list[str] = []
    for word in _split(line, delimiter):  # a unit belongs to the name before it
        is_open = bool(names) and sum(map(names[-1].count, "[(")) > sum(map(names[-1].count, "])"))
        if names and (word.startswith(("[", "(")) or is_open):
            names[-1] += " " + word
        else:
            names.append(word)
    return names


def _usual(counts: Sequence[int] | Array, names: list[str]) -> int:
    """The number of cells in a whole row."""
    return len(names) if len(names) in counts else int(np.bincount([0, *counts, *counts]).argmax())


def _check_counts(
    records: dict[int, str], counts: Array, names: list[str], delimiter: str, path: object
) -> None:
    """A short row may be cut off and a long one shifted, so neither is guessed at."""
    if not len(counts):
        raise DataError(f"{path} has no rows of numbers")
    usual, numbers = _usual(counts, names), list(records)
    for i in np.flatnonzero(counts != usual):
        cells = _split(records[numbers[i]], delimiter)
        if counts[i] < usual or any(cells[usual:]):
            raise DataError(
                f"{path}, line {numbers[i]} has {counts[i]} cells where {usual} are expected: "
                f"{records[numbers[i]][:60]!r}; complete it, or start it with # to leave it out"
            )
