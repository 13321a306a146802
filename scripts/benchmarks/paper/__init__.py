"""The experiments of the SV-DRO paper, on scenes/paper. Each part writes PART.md, and most a PART.png.

main:         Table I, success and time to goal, with each method tuned too, and svdro frozen
kernels:      Table II, the choice of kernel
convergence:  Fig. 6, the objective against solver iteration
prior_error:  Fig. 7, the final error against the prior's error
scaling:      Fig. 8, time against particle count and horizon
particles:    Fig. 9, the particles over time, with their kernel Stein discrepancy
cycle_time:   Table IV, time per cycle for each method

Each trial is saved as it ends and serves every part that needs it.
"""

from study import Study, run_parts, study_parser

from svdro_warp.physics import set_threads

from . import convergence, particles, prior_error, scaling, tables

PARTS = {
    "main": tables.main_table,
    "kernels": tables.kernel_table,
    "convergence": convergence.report,
    "prior_error": prior_error.report,
    "scaling": scaling.report,
    "particles": particles.report,
    "cycle_time": tables.cycle_time_table,
}


def main() -> int:
    options = study_parser(__doc__, PARTS).parse_args()
    study = Study(options, quick_trials=2)
    set_threads(1)  # as in the sweeps, so that all times are comparable
    return run_parts(study, {name: PARTS[name] for name in options.only})
