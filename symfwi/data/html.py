"""The tables in which a notebook shows models, records and results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape


def summary(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], notes: Iterable[str] = ()
) -> str:
    """A title over a table, with a line for each note below it. The notebook styles it."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    body = "".join(_row("td", row) for row in rows)
    if body:
        parts.append(f"<table><thead>{_row('th', header)}</thead><tbody>{body}</tbody></table>")
    parts.append(f"<p>{'<br>'.join(map(escape, notes))}</p>")
    return f"<div>{''.join(parts)}</div>"


def _row(tag: str, cells: Iterable[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
