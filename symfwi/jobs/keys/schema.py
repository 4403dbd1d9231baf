"""The keys of a job file. Most are the keywords of the function that they are passed to."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import ConfigDict, Field

from symfwi.jobs.keys.inversion import Inversion
from symfwi.jobs.keys.migration import Migration
from symfwi.jobs.keys.starting import Dispersion, Picks, Tomography
from symfwi.jobs.keys.tables import (
    Count,
    File,
    Name,
    Number,
    Pattern,
    Point,
    Positive,
    Range,
    Table,
    Word,
)
from symfwi.jobs.keys.trust import Resolution, Uncertainty

VERSION = 1


class Tie(Table):
    of: str
    relation: Word | None = None
    factor: Number | str = 1.0
    outside: Word = "raise"


class Quantity(Table):
    moment_tensor: list[list[Number]] | None = None
    strain_rate: Point | None = None


class System(Table):
    name: Name
    ndim: Count | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    ties: dict[str, Tie] = Field(default_factory=dict)
    quantities: dict[str, Quantity] = Field(default_factory=dict)


class Face(Table):
    width: Count | None = None
    reflection: Positive | None = None
    kappa: Positive | None = None
    alpha: Number | None = None
    multiaxial: Number | None = None
    zero: list[str] | None = None
    sponge: Positive | None = None


class Space(Table):
    """A registered scheme. Its other keys are the fields of its dataclass, which checks them."""

    model_config = ConfigDict(extra="allow")

    name: Word
    mesh: File | None = None
    vertical: Word | None = None


class Solver(Table):
    space: Word | Space = "staggered"
    order: Count = 4
    accuracy: Positive | None = None
    time: Word | None = None
    adjoint: Word = "discrete"
    boundaries: Word | dict[Word, Word | Face] = "absorbing"
    dtype: Word = "float32"
    storage: Word = "auto"
    max_speed: Positive | None = None
    memory: Positive | str | None = None
    workers: Count | None = None


class Cluster(Table):
    """A Dask scheduler that runs already, or a cluster to start."""

    address: str | None = None
    scheduler_file: File | None = None
    kind: Word | None = None
    jobs: Count | None = None
    interface: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class Values(Table):
    """A file with the options of `read_grid`, a trend with depth, or a mesh's regions."""

    file: File | None = None
    format: Word | None = None
    shape: list[Count] | None = None
    order: Word | None = None
    units: str | None = None
    spacing: Positive | list[Positive] | None = None
    origin: Number | Point | None = None
    dataset: str | None = None
    dtype: Word | None = None
    byte_order: Word | None = None
    offset: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    top: Number | None = None
    gradient: Number | None = None
    limit: Number | None = None
    regions: dict[str, Number] | None = None


class Model(Table):
    from_data: bool | None = None
    water_depth: Number | File | None = None
    file: File | None = None
    values: dict[str, Number | File | Values] = Field(default_factory=dict)
    spacing: Positive | list[Positive] | None = None
    origin: Number | Point | None = None
    shape: list[Count] | None = None
    elevation: File | None = None
    method: Word = "linear"
    extend: bool = False
    mesh: File | None = None
    vertical: Word | None = None


class Source(Table):
    field: str
    frequency: Positive | None = None
    delay: Number | None = None
    file: File | None = None
    amplitude: Number = 1.0


class Line(Table):
    first: Point
    last: Point
    count: Count


class Member(Table):
    """One of the sources that fire together in a shot."""

    position: Point | None = None
    offset: Point | None = None
    delay: Annotated[Number, Field(ge=0)] = 0.0
    amplitude: Number = 1.0


Together = Annotated[list[Point | Member], Field(min_length=1)]


class Survey(Table):
    dt: Positive
    nt: Count
    components: Annotated[list[str], Field(min_length=1)] | str
    sources: Line | list[Point | Together] | File
    receivers: Line | list[Point] | File
    drape: bool = False


class Spreading(Table):
    wave: Word = "direct"
    speed: Positive | None = None
    delay: Number | None = None


class Cuts(Table):
    top: Range | None = None
    bottom: Range | None = None
    near: Number | None = None
    far: Number | None = None
    taper: Number | None = None


class Processing(Table):
    dead: bool | Positive = True
    drop: dict[str, list[int] | bool] | None = None
    flip: dict[str, list[int] | bool] | None = None
    spreading: Word | Spreading | None = None
    band: Range | None = None
    dt: Positive | None = None
    duration: Positive | None = None
    mute: Cuts | None = None
    balance: bool | Word = False


class Data(Table):
    files: Pattern | list[Pattern] | dict[str, Pattern | list[Pattern]]
    component: str | None = None
    geometry: File | None = None
    sources: File | None = None
    receivers: File | None = None
    topography: File | None = None
    line: list[Point] | None = None
    code: int | dict[str, int] | None = None
    format: Word | None = None
    dt: Positive | None = None
    delay: Number | dict[str, Number] | None = None
    byte_order: Word | None = None
    headers: dict[Word, bool | int | list[int | str]] | None = None
    units: Word | None = None
    vertical: Word | None = None
    antennas: Word | None = None
    holes: list[Point] | None = None
    dataset: str | None = None
    channel: Count | None = None
    shots: list[int | str] | None = None
    stack: list[list[str]] | None = None
    together: dict[str, Together] | None = None
    source_depth: Number | None = None
    receiver_depth: Number | None = None
    processing: Processing | None = None


class Noise(Table):
    snr: Positive
    per: Word = "gather"
    coloured: bool = False
    seed: int = 0


class Simulation(Table):
    format: Word = "segy"
    noise: Noise | None = None
    snapshots: list[Number] = Field(default_factory=list)


class Tuning(Table):
    trials: Count = 20
    shots: Count | None = None
    learning_rates: Range | None = None
    batch_sizes: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None


class Job(Table):
    version: Count = VERSION
    title: str = ""
    quiet: list[str] | None = None
    output: File = Field("results", validate_default=True)
    system: System
    solver: Solver = Field(default_factory=Solver)
    cluster: Cluster | None = None
    model: Model
    true_model: Model | None = None
    source: Source
    survey: Survey | None = None
    data: Data | None = None
    picks: Picks | None = None
    tomography: Tomography | None = None
    dispersion: Dispersion | None = None
    simulation: Simulation = Field(default_factory=Simulation)
    inversion: Inversion = Field(default_factory=Inversion)
    tuning: Tuning = Field(default_factory=Tuning)
    migration: Migration = Field(default_factory=Migration)
    resolution: Resolution | None = None
    uncertainty: Uncertainty | None = None
