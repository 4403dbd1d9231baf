"""Print the manual's measured figures. Run it on an idle machine."""

import argparse

import accuracy
import backends
import boreholes
import cluster
import defaults
import faults
import gpu
import inversion
import job_memory
import land
import memory
import misfits
import plain_devito
import rank_memory
import salt
import schemes
import speed
import starting_model
import startup
import surface
import surface_waves
import traveltimes
from cases import CASES

if __name__ == "__main__":
    parts = {
        "speed": lambda: speed.against_deepwave(options.cases, options.peer_repeats_3d),
        "agreement": lambda: speed.agreement(options.cases),
        "machine": lambda: speed.against_the_machine(options.cases),
        "cores": speed.two_cores,
        "dask": cluster.report,
        "schemes": schemes.error_and_cost,
        "surface-errors": surface.lamb_errors,
        "surface-costs": surface.lamb_costs,
        "surface-inversion": surface.site_inversion,
        "dg-step": schemes.at_the_slides_size,
        "dg-bases": schemes.bases,
        "dg-marmousi": schemes.marmousi,
        "field": speed.field_cases,
        "live": plain_devito.all_cells_live,
        "accuracy": lambda: accuracy.one_per_cent(options.beside),
        "startup": startup.report,
        "memory": lambda: memory.against_deepwave([n for n in options.cases if CASES[n].ndim == 2]),
        "storage": memory.by_storage,
        "shots": memory.many_shots,
        "job-memory": lambda: job_memory.report(options.beside),
        "backends": backends.report,
        "gpu": gpu.report,
        "rank-memory": rank_memory.report,
        "scaling": memory.scaling,
        "large": memory.large,
        "defaults": defaults.report,
        "inversion": lambda: inversion.report(options.tasks),
        "ground": inversion.varied_ground,
        "volume": inversion.in_3d,
        "salt": salt.report,
        "misfits": misfits.report,
        "first-breaks": traveltimes.first_breaks,
        "tomography": traveltimes.against_pygimli,
        "surface-waves": surface_waves.report,
        "faults": faults.report,
        "land": land.report,
        "boreholes": boreholes.report,
        "starting-model": starting_model.report,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--tasks", nargs="+", choices=inversion.TASKS, default=inversion.TASKS)
    parser.add_argument("--peer-repeats-3d", type=int, default=3, help="each takes minutes")
    parser.add_argument("--beside", help="another checkout of symfwi, for accuracy and job-memory")
    options = parser.parse_args()
    for part in options.only:
        parts[part]()
