"""One warning for all that the first evaluation shows to be beyond any model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

from symfwi.data.survey import Survey
from symfwi.errors import MismatchWarning
from symfwi.inversion.mismatch import amplitudes, order, timing
from symfwi.inversion.mismatch.evidence import Evidence
from symfwi.inversion.mismatch.leniency import Leniency
from symfwi.inversion.mismatch.summary import Summary
from symfwi.inversion.problem.stages import Settings

# A fault of one group would mislead the checks of the later ones.
_GROUPS = (
    (amplitudes.bias,),
    (order.swapped_components,),
    (order.misplaced_traces,),
    (timing.band,),
    (timing.delays, timing.polarity, amplitudes.gains, amplitudes.scales),
)


def warn_if_mismatched(
    summaries: Mapping[int, Summary], survey: Survey, stages: Sequence[Settings]
) -> bool:
    """Warn of the faults in some shots' summaries, and tell whether there were any."""
    if any(shot.initial for shot in survey):
        # The checks count times and distances from point sources.
        return False
    evidence = Evidence(summaries, survey)
    leniency = Leniency(stages, survey, next(iter(summaries)))
    faults = list(order.silence(evidence, leniency))
    for group in _GROUPS:
        before = len(faults)
        for check in group:
            faults.extend(check(evidence, leniency))
        if len(faults) > before:
            break
    if faults:
        warnings.warn(
            f"No model can fit these data ({stages[0].band}). {' '.join(faults)}",
            MismatchWarning,
            stacklevel=2,
        )
    return bool(faults)
