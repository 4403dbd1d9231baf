"""The records of a draft, exactly as its job will read them."""

from __future__ import annotations

import tempfile
import tomllib
import warnings
from pathlib import Path

from symfwi.errors import FileWarning
from symfwi.io import Records
from symfwi.io.shots.evidence import Spread
from symfwi.jobs import surveys
from symfwi.jobs.keys import schema
from symfwi.jobs.planning.draft import Draft


def drafted_records(draft: Draft, *, processed: bool = False) -> Records:
    """Mended, and if asked for, `processed` too. They stay at the depths of their headers."""
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        table, records, _ = _read(draft)
    records = surveys.mended(table, records)
    return surveys.processed(table, records) if processed else records


def unmended_shots(draft: Draft, *, quiet: bool = True) -> tuple[Records, list[Spread]]:
    """The shots that [data] chooses, and what their headers say of each."""
    with warnings.catch_warnings():
        if quiet:
            warnings.simplefilter("ignore", FileWarning)
        _, records, spreads = _read(draft)
    return records, [spread for spread in spreads if spread.name in records.names]


def _read(draft: Draft) -> tuple[schema.Data, Records, list[Spread]]:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        draft.write(job)
        keys = tomllib.loads(job.read_text(encoding="utf-8"))["data"]
        table = schema.Data.model_validate(keys, context={"folder": folder})
        return table, *surveys.read_data(table, ndim=2)
