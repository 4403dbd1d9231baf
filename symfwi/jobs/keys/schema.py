"""The keys of a job file. Most are the keywords of the function that they are passed to."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import ConfigDict, Field

from symfwi.docstrings import described
from symfwi.io import read_grid, read_traces
from symfwi.jobs.keys.inversion import Inversion, Mute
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
    """A parameter that follows another one.

    Attributes:
        of: The parameter that it follows.
        relation: "brocher_vs", "brocher_density" or "gardner_density".
        factor: What that is multiplied by. A name becomes a new parameter.
        outside: Beyond the relation's range: "raise", "clip" or "extrapolate".
    """

    of: str
    relation: Word | None = None
    factor: Number | str = 1.0
    outside: Word = "raise"


class Quantity(Table):
    """A named expression of the fields, for sources and receivers.

    Attributes:
        moment_tensor: A 2 x 2 or 3 x 3 tensor in the order of the axes, in N m.
        strain_rate: The direction of a straight fibre.
    """

    moment_tensor: list[list[Number]] | None = None
    strain_rate: Point | None = None


class System(Table):
    """The wave equation.

    Attributes:
        name: A built-in system such as "elastic", or "physics.py:system" for your own.
        ndim: The number of space dimensions.
        options: The keywords of the system's function, such as `{ band = [5, 50] }`.
        ties: By name, the parameters that follow others.
        quantities: By name, expressions of the fields.
    """

    name: Name
    ndim: Count | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    ties: dict[str, Tie] = Field(default_factory=dict)
    quantities: dict[str, Quantity] = Field(default_factory=dict)


class Face(Table):
    """A boundary condition with options: a CPML, a reflecting boundary or a sponge.

    Attributes:
        width: The thickness of a CPML, in cells.
        reflection: The reflection coefficient that the layer is designed for.
        kappa: The CPML's real stretch at its outer edge.
        alpha: The CPML's frequency shift, in 1/s.
        multiaxial: The fraction of the CPML's damping that also acts along the layer.
        zero: The fields that vanish on a reflecting boundary.
        sponge: The thickness of a sponge on a mesh, in metres.
    """

    width: Count | None = None
    reflection: Positive | None = None
    kappa: Positive | None = None
    alpha: Number | None = None
    multiaxial: Number | None = None
    zero: list[str] | None = None
    sponge: Positive | None = None


class Space(Table):
    """A scheme in space. Its other keys are the options of its class, such as `degree`.

    Attributes:
        name: "staggered", "sbp" or "dg".
        mesh: For "dg", the file of a mesh.
        vertical: Whether that file's vertical coordinate is an "elevation" or a "depth".
    """

    model_config = ConfigDict(extra="allow")

    name: Word
    mesh: File | None = None
    vertical: Word | None = None


class Solver(Table):
    """How the wave equation is discretised and run.

    Attributes:
        space: The scheme in space: "staggered", "sbp", "dg", or a table with its options.
        order: The order of the finite differences in space.
        accuracy: The relative L2 error that the traces may have, in place of `space` and `order`.
        time: The scheme in time: "leapfrog", "rk2", "rk4" or "ab3".
        adjoint: "discrete" or "continuous".
        boundaries: The boundary condition, such as "absorbing" or "free": for all faces, or by
            "top", "bottom", "left", "right", "front", "back" and "all".
        dtype: "float32" or "float64".
        storage: How a gradient keeps the wavefield: "auto", "full", "checkpoint", "sampled",
            "compressed" or "disk".
        max_speed: A bound on the velocities in m/s, which pins the time step.
        memory: The most memory to take, in bytes or like "8 GB".
        workers: The number of cores to use.
    """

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
    """A Dask scheduler that runs already, or a cluster to start.

    Attributes:
        address: That of a running scheduler.
        scheduler_file: The file that a running scheduler wrote.
        kind: The kind of cluster to start, such as "local" or "slurm".
        jobs: The number of its workers or batch jobs.
        interface: The network interface on which they reach the scheduler.
        options: Further keywords of Dask's class for that kind.
    """

    address: str | None = None
    scheduler_file: File | None = None
    kind: Word | None = None
    jobs: Count | None = None
    interface: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class Values(Table):
    """One parameter: a file to read, a trend with depth, or a value for each region of a mesh.

    Attributes:
        file: A file with one array.
        top: A trend's value at the ground, in SI units.
        gradient: Its rise for each metre of depth.
        limit: The value at which it stops.
        regions: A value for each named region of a mesh.
    """

    passed_to = described(read_grid)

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
    """A model of the earth, and its grid or mesh.

    Attributes:
        from_data: Make the starting model from the records.
        water_depth: For that, the depth of the water in metres, or a table of x and depth.
        file: A whole model that symfwi wrote.
        values: By parameter: a number in SI units, a file, or a table.
        spacing: The size of a cell in metres, for all axes or for each.
        origin: The position of the first cell, in metres.
        shape: The number of cells along each axis.
        elevation: A table of x and the ground's elevation, in metres.
        method: How files are resampled: "linear" or "nearest".
        extend: Repeat a file's edges where the grid reaches beyond them.
        mesh: The file of a mesh, in place of a grid.
        vertical: Whether that file's vertical coordinate is an "elevation" or a "depth".
    """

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
    """What the sources drive, and their wavelet.

    Attributes:
        field: A field such as "vz" or "p", or a quantity such as "explosion".
        frequency: The peak frequency of a Ricker wavelet, in Hz.
        delay: The time of its peak, in seconds. The default is 1.5 periods.
        file: A table of times in seconds and one wavelet, or one for each shot.
        amplitude: A factor on the wavelet.
    """

    field: str
    frequency: Positive | None = None
    delay: Number | None = None
    file: File | None = None
    amplitude: Number = 1.0


class Line(Table):
    """Evenly spaced stations.

    Attributes:
        first: The position of the first, in metres.
        last: The position of the last, in metres.
        count: Their number.
    """

    first: Point
    last: Point
    count: Count


class Member(Table):
    """One of the sources that fire together in a shot.

    Attributes:
        position: In metres.
        offset: Its position relative to the recorded source, in metres.
        delay: How much later it fires, in seconds.
        amplitude: A factor on its wavelet.
    """

    position: Point | None = None
    offset: Point | None = None
    delay: Annotated[Number, Field(ge=0)] = 0.0
    amplitude: Number = 1.0


Together = Annotated[list[Point | Member], Field(min_length=1)]


class Survey(Table):
    """The shots that `symfwi simulate` models.

    Attributes:
        dt: The sampling interval, in seconds.
        nt: The number of samples in a trace.
        components: What the receivers record, such as "p" or ["vx", "vz"].
        sources: A line, a list of positions in metres, or a table with the columns x and z.
        receivers: Likewise. All shots have the same.
        drape: Whether the last coordinate is the depth below the ground.
    """

    dt: Positive
    nt: Count
    components: Annotated[list[str], Field(min_length=1)] | str
    sources: Line | list[Point | Together] | File
    receivers: Line | list[Point] | File
    drape: bool = False


class Spreading(Table):
    """The correction from point sources to the line sources of a 2D model.

    Attributes:
        wave: "direct", "reflected" or "single-velocity".
        speed: The velocity, in m/s. "direct" does without.
        delay: The time of the wavelet's centre, in seconds.
    """

    wave: Word = "direct"
    speed: Positive | None = None
    delay: Number | None = None


class Cuts(Table):
    """The older form of `mutes` and `offset`.

    Attributes:
        top: A top mute as [delay, speed], in s and m/s.
        bottom: A bottom mute, likewise.
        near: The least offset to keep, in metres.
        far: The most offset to keep, in metres.
        taper: The seconds over which the muted side fades out.
    """

    top: Range | None = None
    bottom: Range | None = None
    near: Number | None = None
    far: Number | None = None
    taper: Number | None = None


class Processing(Table):
    """The preprocessing of the observed traces, in this order.

    Attributes:
        dead: Whether to zero dead traces, or the fraction of their neighbours' amplitude below
            which they count as dead.
        drop: By shot name or "*", the receivers to zero, counted from 0, or true for all.
        flip: Likewise, those whose polarity is to be reversed.
        spreading: "direct", or a table.
        band: A low-pass corner or [low, high], in Hz. The wavelets pass it too.
        dt: The new sampling interval, in seconds.
        duration: The time of the last sample to keep, in seconds.
        mutes: Lines in time and offset. The modelled traces are muted too.
        offset: The [least, most] offset to keep, in metres.
        balance: Scale each "trace" or each "shot" to a root mean square of one.
        mute: The older form of `mutes` and `offset`.
    """

    dead: bool | Positive = True
    drop: dict[str, list[int] | bool] | None = None
    flip: dict[str, list[int] | bool] | None = None
    spreading: Word | Spreading | None = None
    band: Positive | Range | None = None
    dt: Positive | None = None
    duration: Positive | None = None
    mutes: list[Mute] | None = None
    offset: Range | None = None
    balance: bool | Word = False
    mute: Cuts | None = None


class Data(Table):
    """The observed records, and what their files do not say.

    Attributes:
        files: A file, a pattern, a list of those, or a table of them by component.
        component: What was recorded, such as "vz" or "p".
        geometry: A table of positions, with a row for each trace.
        sources: A station table, with a row for each shot.
        receivers: A station table, with a row for each channel.
        topography: A table of x and elevation, on whose ground all stations are put.
        line: Two points on the map, in metres. x counts from the first towards the second.
        code: The SEG-Y identification code of the traces to take, for all components or for each.
        format: Such as "segy", "su" or "seg2". By default it is recognised.
        delay: The time of the first sample in seconds, for all shots or by shot name.
        headers: By name, the first byte of a SEG-Y or SU header field, a byte and a type, or false
            to ignore it.
        holes: For a MALÅ survey, the x and elevation of the two antennas at a logged depth of zero,
            in metres.
        dataset: The array to read from a MATLAB file.
        shots: The shots to use, by name or by index from 0.
        stack: Groups of repeated shots, each to be replaced by its mean.
        together: By shot name or "*", the sources that fired together.
        source_depth: Put the sources this far below the ground, in metres.
        receiver_depth: Put the receivers this far below the ground, in metres.
        processing: What is done to the traces.
    """

    passed_to = described(read_traces)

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
    """Gaussian noise on the simulated traces.

    Attributes:
        snr: The RMS of the signal over that of the noise.
        per: Whether that holds for each "gather" or each "trace".
        coloured: Whether the noise has the spectrum of the data.
        seed: The same seed gives the same noise.
    """

    snr: Positive
    per: Word = "gather"
    coloured: bool = False
    seed: int = 0


class Simulation(Table):
    """What `symfwi simulate` writes.

    Attributes:
        format: "segy" or "su", with a file for each component, or "hdf5".
        noise: Noise to add.
        snapshots: Times in seconds, at which the first shot's wavefield is drawn.
    """

    format: Word = "segy"
    noise: Noise | None = None
    snapshots: list[Number] = Field(default_factory=list)


class Tuning(Table):
    """The random search of `symfwi tune`.

    Attributes:
        trials: The number of short inversions.
        shots: The shot gradients in each.
        learning_rates: The range of rates to try.
        batch_sizes: The range of shots in a batch, with both ends.
    """

    trials: Count = 20
    shots: Count | None = None
    learning_rates: Range | None = None
    batch_sizes: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None


class Job(Table):
    """A whole run. Units are SI, z points down, and paths are relative to the job file.

    Attributes:
        version: That of the job format.
        title: The heading of the report.
        quiet: Kinds of warning to ignore, such as "ResolutionWarning".
        output: The folder under which each command writes.
        system: The wave equation.
        solver: Its discretisation.
        cluster: Where the shots run, if not on this machine.
        model: The starting model, and the grid on which everything runs.
        true_model: The model to simulate in and to compare with. It takes from `model` what it
            leaves out.
        source: The source and its wavelet.
        survey: The shots to simulate.
        data: The observed records.
        picks: The first breaks.
        tomography: The traveltime tomography.
        dispersion: The dispersion curve.
        simulation: The files of `symfwi simulate`.
        inversion: The options of `symfwi invert`.
        tuning: The options of `symfwi tune`.
        migration: The options of `symfwi migrate`.
        resolution: The options of `symfwi resolution`.
        uncertainty: The options of `symfwi uncertainty`.
    """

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
