"""`stochepi.probability`."""

from contextlib import ExitStack
from typing import Any

import xarray as xr

from stochepi.api.run import check_counts, new_job
from stochepi.ensemble.execution.pools import available_cores
from stochepi.ensemble.job import seeded
from stochepi.ensemble.rare.estimation import Splitter
from stochepi.errors import InputError
from stochepi.findings.questions.probability import chances
from stochepi.presentation.findings import Probability
from stochepi.scenario.scenario import Scenario, study_of
from stochepi.scenario.slips import warn_of_slips
from stochepi.scenario.study import Study


def probability(
    scenario: Scenario,
    of: str,
    *,
    workers: int | None = None,
    progress: bool = True,
    **changes: Any,
) -> Probability:
    """The chance that a condition holds at some time up to t_end, however small that is.

        probability(scenario, of="I >= 60")

    `of` may also be "extinction", "major_outbreak", or the name of one of the [outcomes]. The
    other arguments are as in `run`.
    """
    study = seeded(study_of(scenario, "probability", changes))
    if not isinstance(of, str) or not of.strip():
        raise InputError(f"{of!r:.60} is no condition", 'Give one as text, such as "I >= 60".')
    with ExitStack() as stack:
        job = new_job(stack, workers, None, progress)

        def run(asking: Study) -> xr.Dataset:
            check_counts(asking)
            warn_of_slips(asking)
            return job.in_memory(asking)

        splitter = Splitter(study.settings.seed or 0, workers or available_cores(), progress)
        return Probability(chances(study, of.strip(), splitter, run))
