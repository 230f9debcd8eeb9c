"""Pieces of an HTML page that needs no outside resource. All text is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

import pandas as pd

_MOST_COLUMNS = 3  # on a phone; a wider table shows each row as a list there
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 48rem; margin: 0 auto; padding: .75rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.2 }
h2 { font-size: 1.25rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
.good, .bad { padding: .1rem .8rem; border-left: 6px solid #009e73; background: #eef8f4 }
.bad { border-color: #d55e00; background: #fdf1e8 }
.bad ul { padding-left: 1.1rem }
table { border-collapse: collapse; border: 0; font-size: 14px; margin: 1rem 0; max-width: 100% }
th, td { text-align: left; vertical-align: top; padding: .25rem .5rem; border: 0;
         border-bottom: 1px solid #e2e2e2 }
th { overflow-wrap: break-word }
.pairs td:first-child { width: 34% }
.pairs { width: 100% }
figure { margin: 1.25rem 0 }
img { max-width: 100% }
figcaption, small { color: #555; font-size: 14px }
pre { white-space: pre-wrap; font-size: 13px; background: #f5f5f5; padding: .6rem }
@media screen and (max-width: 600px) {
  .many thead { display: none }
  .many, .many tbody, .many tr, .many td { display: block }
  .many tr { border-bottom: 1px solid #ccc; padding: .4rem 0 }
  .many td { border: 0; padding: 0 }
  .many td::before { content: attr(data-name) ": "; color: #555 }
  .many td:empty { display: none }
}
@media print {
  body { font-size: 10.5pt; max-width: none }
  table, figcaption, small, pre { font-size: 9pt }
  figure, tr, pre, .good, .bad { break-inside: avoid }
  h2, h3 { break-after: avoid }
  img { max-height: 21cm }
}
"""


def page(title: str, body: Iterable[str]) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body>{tag('h1', title)}\n" + "\n".join(body) + "\n</body></html>\n"
    )


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def verdict(headline: str, warnings: Sequence[str], text: str = "") -> str:
    items = f"<ul>{''.join(tag('li', each) for each in warnings)}</ul>" if warnings else ""
    words = f"<p>{tag('b', headline)} {escape(text)}</p>"
    return f'<div class="{"bad" if warnings else "good"}">{words}{items}</div>'


def table(frame: pd.DataFrame) -> str:
    names = [escape(str(name)) for name in frame]
    rows = [
        "".join(
            f'<td data-name="{name}">{_cell(value)}</td>'
            for name, value in zip(names, row, strict=True)
        )
        for row in frame.itertuples(index=False)
    ]
    head = "".join(f"<th>{name}</th>" for name in names)
    kind = ' class="many"' if len(names) > _MOST_COLUMNS else ""
    return f"<table{kind}><thead><tr>{head}</tr></thead><tbody>{_rows(rows)}</tbody></table>"


def pairs(rows: Iterable[tuple[str, str]]) -> str:
    """A table of names and their values."""
    cells = (tag("td", name) + tag("td", value) for name, value in rows)
    return f'<table class="pairs">{_rows(cells)}</table>'


def image(content: bytes, width: int, caption: str) -> str:
    source = "data:image/png;base64," + base64.b64encode(content).decode()
    picture = f'<img src="{source}" width="{width}" alt="{escape(caption)}">'
    return f"<figure>{picture}{tag('figcaption', caption)}</figure>"


def _rows(cells: Iterable[str]) -> str:
    return "".join(f"<tr>{row}</tr>" for row in cells)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.4g}"
    return escape(str(value))
