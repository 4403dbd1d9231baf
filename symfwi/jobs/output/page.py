"""The pieces of a self-contained HTML page. All text passes `escape`, so none becomes markup."""

from __future__ import annotations

import base64
import re
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from io import BytesIO

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from symfwi.errors import SymfwiWarning

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 70rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem }
h1 { font-size: 1.6rem; line-height: 1.25 }
figure { margin: 1.5rem 0 } img { max-width: 100% }
figcaption, .note { color: #555; font-size: 0.9rem }
.row { display: flex; flex-wrap: wrap; gap: 0 1.5rem } .row figure { margin: 0.75rem 0 }
.thirds figure { flex: 1 1 17rem } .halves figure { flex: 0 1 33rem }
.callout { border-left: 0.4rem solid; padding: 0.1rem 1rem; margin: 1rem 0 }
.callout li { margin: 0.4rem 0 } .callout ul { padding-left: 1.2rem }
.good { border-color: #2b8a3e; background: #ebf7ee }
.fair { border-color: #e8a100; background: #fff8e5 }
.poor { border-color: #c92a2a; background: #fdeeee }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums;
  display: block; overflow-x: auto; overflow-wrap: normal }
th, td { text-align: left; padding: 0.25rem 1.2rem 0.25rem 0; border-bottom: 1px solid #e4e4e4;
  vertical-align: top }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; font-size: 0.85rem }
dt { margin-top: 0.6rem } dd { color: #555; margin-left: 1.5rem }
summary { cursor: pointer; margin: 0.5rem 0 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(title: str, parts: Iterable[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n</body>\n</html>\n"
    )


def with_section(text: str, key: str, parts: Iterable[str]) -> str:
    """A report with one more section before its traces, or with a new version of that section."""
    opening = f'<section id="{escape(key)}">'
    made = "\n".join([opening, *parts, "</section>\n"])
    places = (rf"{opening}.*?</section>\n", r"(?=<h2>Observed and modelled)", r"(?=</body>)", r"\Z")
    found = next(filter(None, (re.search(place, text, re.DOTALL) for place in places)))
    return text[: found.start()] + made + text[found.end() :]


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    """A paragraph in small print."""
    return f'<p class="note">{escape(text)}</p>'


def callout(grade: str, headline: str, items: Sequence[str]) -> str:
    """A box in the colour of "good", "fair" or "poor"."""
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    body = f"<p><strong>{escape(headline)}</strong></p>" + (listed and f"<ul>{listed}</ul>")
    return f'<div class="callout {escape(grade)}">{body}</div>'


def section(title: str, parts: Iterable[str]) -> str:
    """Parts under a heading, or nothing if there are none.

    They are made here, so that a figure that cannot be drawn does not cost the page.
    """
    made: list[str] = []
    try:
        made.extend(parts)
    except Exception as problem:
        message = f"The section {title!r} could not be drawn. {type(problem).__name__}: {problem}"
        warnings.warn(message, SymfwiWarning, stacklevel=2)
        made.append(paragraph(message))
    return "\n".join([heading(title), *made]) if made else ""


def row(pictures: Iterable[str], columns: str = "") -> str:
    """Pictures side by side as far as they fit: in "halves", in "thirds", or each at its size."""
    return f'<div class="row {escape(columns)}">{"".join(pictures)}</div>'


def folded(title: str, part: str) -> str:
    """A part of a page, folded away under a title."""
    return f"<details><summary>{escape(title)}</summary>{part}</details>"


def listing(title: str, text: str) -> str:
    """Plain text, folded away under a title."""
    return folded(title, f"<pre>{escape(text)}</pre>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        inner = "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>"

    body = "".join(line(row, "td") for row in rows)
    return f"<table>{line(header, 'th')}{body}</table>"


def keys(entries: Iterable[tuple[str, str, str]]) -> str:
    """Keys with their values and reasons, as a list that fits a narrow window."""
    items = (
        f"<dt><code><b>{escape(key)}</b> = {escape(value)}</code></dt><dd>{escape(reason)}</dd>"
        for key, value, reason in entries
    )
    return f"<dl>{''.join(items)}</dl>"


def picture(figure: Figure, caption: str) -> str:
    """A figure as a PNG inside the page. This closes the figure."""
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=100, bbox_inches="tight")
    plt.close(figure)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    text = escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'
