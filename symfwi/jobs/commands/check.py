"""`symfwi check`: build all of a job, read every shot, and say what a run would take."""

from __future__ import annotations

from symfwi.backend.toolchain import compiler
from symfwi.data.model import Model
from symfwi.jobs.clusters import cluster_starter
from symfwi.jobs.commands.simulate import trace_files
from symfwi.jobs.keys.reading import section
from symfwi.jobs.setup import Setup


def check(setup: Setup) -> None:
    """Print what a job describes, or raise its first mistake."""
    job = setup.job
    solver = setup.solver
    model = setup.known_model if setup.awaits_simulation else setup.model
    setup.check_truth()
    system = solver.system
    slowest, fastest = solver.wave_speeds(model)
    print(f"system    fields {', '.join(system.fields)}; parameters {', '.join(system.parameters)}")
    print(f"model     {_cells(model)}, {slowest:.4g} to {fastest:.4g} m/s")

    # Each of these raises what would stop a run.
    compiler.command()
    if job.cluster is not None:
        with section("cluster"):
            cluster_starter(job.cluster)
    has_data = job.data is not None and not setup.awaits_simulation
    if job.survey is not None or not has_data:
        trace_files(setup)

    survey = setup.recorded if has_data else setup.planned
    print(f"survey    {len(survey)} shots, {survey.nt} samples of {survey.dt:g} s")
    print(solver.plan(model, survey, parameters=job.inversion.parameters or None))
    if not has_data:
        print("There are no data yet, so [inversion] has had only its keys checked.")
        return
    print(setup.records.describe())
    if job.model.from_data:
        print(setup.start_from_data.describe())
    _print_stages(setup)
    print(f"{setup.path} is ready to run.")


def _cells(model: Model) -> str:
    mesh = model.cells.mesh
    if mesh is None:
        return f"{model.shape} cells of {model.spacing} m"
    sizes = mesh.topology.sizes
    return f"{len(mesh)} elements of {sizes.min():.3g} to {sizes.max():.3g} m"


def _print_stages(setup: Setup) -> None:
    for number, stage in enumerate(setup.inversion.stages, 1):
        unknowns = list(stage.parameters)
        if stage.wavelets.method == "invert":
            unknowns.append("wavelets")
        names = ", ".join(unknowns)
        print(f"stage {number:<3} {stage.band}: {stage.iterations} iterations for {names}")
