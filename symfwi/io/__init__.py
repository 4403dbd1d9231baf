"""Read and write traces, models and tables."""

from symfwi.io.formats import TRACE_FORMATS, identify, read_traces
from symfwi.io.grid import Grid
from symfwi.io.grids import read_grid
from symfwi.io.meshes import read_mesh, write_mesh
from symfwi.io.models import read_model
from symfwi.io.own_model import write_model
from symfwi.io.picks.sgt import Picks, read_picks
from symfwi.io.shots.gathering import read_records
from symfwi.io.shots.records import Records
from symfwi.io.summary import describe
from symfwi.io.text.decoding import read_text
from symfwi.io.text.tables import Table, read_table
from symfwi.io.traces.base import Traces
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
