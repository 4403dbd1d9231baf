"""Read the records of a request, and tell what kind of survey they are."""

from __future__ import annotations

from symfwi import io
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.request import Request


def open_survey(request: Request, draft: Draft) -> tuple[io.Records, str]:
    """The records as [data] now reads them, and the name of their recipe."""
    options = {
        name: getattr(request, name)
        for name in ("sources", "receivers", "geometry", "component", "dt")
        if getattr(request, name) is not None
    }
    draft.set("data.files", list(request.data), "the records")
    for name, value in options.items():
        draft.set(f"data.{name}", value, "as you gave it")
    return io.read_records(list(request.data), **options), "land"
