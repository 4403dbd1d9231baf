"""Which of the files that a request names hold records."""

from __future__ import annotations

import glob
from collections.abc import Sequence
from pathlib import Path

from symfwi.data.units import counted
from symfwi.errors import FileError
from symfwi.io.files import existing
from symfwi.io.recognition.identify import identify
from symfwi.io.recognition.registry import TRACE_READERS
from symfwi.io.shots.opening import expand, natural_order
from symfwi.io.traces.reading import read_traces
from symfwi.jobs.planning.draft import Draft

# A file in one of these may lie among the records, with their suffix, and is plainly none.
_TEXTS = ("text", "sgt")
_MOST_NAMED = 4


def record_files(data: Sequence[Path], draft: Draft) -> list[Path]:
    """The files in the order of their shots. Sets `data.files`."""
    named = _expanded(data)
    formats = {path: identify(path) if existing(path).stat().st_size else "" for path in named}
    files = [path for path in named if formats[path] in TRACE_READERS]
    suffixes = {path.suffix.lower() for path in files}
    for path in named:
        is_shot = path.suffix.lower() in suffixes or not files
        if is_shot and formats[path] not in (*TRACE_READERS, *_TEXTS):
            # A damaged shot is not passed over in silence: this raises what is wrong with it.
            read_traces(path)
    if not files:
        raise FileError(
            f"No records are among {listed([path.name for path in named])}. Give --data the "
            "recorder's files, such as SEG-2, SEG-Y or a radar's .rd3."
        )
    files = _without_twins(files, formats)
    strays = [path.name for path in named if path not in files]
    reason = counted(len(files), f"{formats[files[0]]} file")
    if strays:
        reason += f"; no further records are in {listed(strays)}"
    draft.set("data.files", _shortest(files), reason)
    return files


def listed(names: Sequence[object]) -> str:
    """The first few of some names."""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(str, names[:_MOST_NAMED])) + more


def _expanded(data: Sequence[Path]) -> list[Path]:
    """Each file once. A folder stands for the files in it."""
    names = [str(path) for path in data]
    if names == sorted(names):
        # A shell has expanded the pattern, and put 10.dat before 9.dat.
        names.sort(key=natural_order)
    patterns = [f"{glob.escape(name)}/*" if Path(name).is_dir() else name for name in names]
    paths = (Path(str(path)) for path in expand(patterns))
    files = [path for path in dict.fromkeys(paths) if not path.is_dir()]
    if not files:
        raise FileError(f"{names[0]} matches only folders. Give --data the files in them.")
    return files


def _without_twins(files: list[Path], formats: dict[Path, str]) -> list[Path]:
    """A record that was also exported, as 1.dat and 1.sgy, counts in the commoner format."""
    kinds = [formats[path] for path in files]
    main = max(kinds, key=kinds.count)
    stems = {path.with_suffix("") for path in files if formats[path] == main}
    return [path for path in files if formats[path] == main or path.with_suffix("") not in stems]


def _shortest(files: list[Path]) -> Path | list[Path]:
    """One pattern, if it gives just these files in their order."""
    if len(files) == 1:
        return files[0]
    pattern = files[0].with_name(f"*{files[0].suffix}")
    matches = sorted(glob.glob(str(pattern)), key=natural_order)
    return pattern if matches == list(map(str, files)) else files
