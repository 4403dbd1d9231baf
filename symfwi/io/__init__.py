"""Read and write traces, models and tables. What is read is in SI units, with z pointing down.

    summary.py      says what any file holds
    shots/          sorts traces into shots, and holds their headers against the waves
    models/         grids, whole models and meshes
    traces/         the traces of one file
    recognition/    tells a file's format, and says how to add one
    picks/, text/   travel times; tables and their text

The other files serve all of these.
"""

from symfwi.io.models.assembly import read_model
from symfwi.io.models.grid import Grid
from symfwi.io.models.meshes import read_mesh, write_mesh
from symfwi.io.models.reading import read_grid
from symfwi.io.models.writing import write_model
from symfwi.io.picks.picks import Picks
from symfwi.io.picks.reading import read_picks
from symfwi.io.recognition.identify import identify
from symfwi.io.shots.gathering import read_records
from symfwi.io.shots.records import Records
from symfwi.io.summary import describe
from symfwi.io.text.decoding import read_text
from symfwi.io.text.tables import Table, read_table
from symfwi.io.traces.base import Traces
from symfwi.io.traces.reading import TRACE_FORMATS, read_traces
from symfwi.io.traces.writing import write_traces

__all__ = [
    "TRACE_FORMATS",
    "Grid",
    "Picks",
    "Records",
    "Table",
    "Traces",
    "describe",
    "identify",
    "read_grid",
    "read_mesh",
    "read_model",
    "read_picks",
    "read_records",
    "read_table",
    "read_text",
    "read_traces",
    "write_mesh",
    "write_model",
    "write_traces",
]
