"""`stochepi.fit`."""

import os
from contextlib import ExitStack, closing
from typing import Any

from stochepi.api.run import cores_or_client
from stochepi.ensemble.execution.checkpoints import Checkpoints
from stochepi.ensemble.execution.cluster import Tasks
from stochepi.ensemble.job import kept_if_resumable, seeded
from stochepi.errors import InputError, SimulationError
from stochepi.files import check_writable, resolved
from stochepi.findings.comparison.remarks import OfAFit
from stochepi.findings.fitting.archive import save_fit
from stochepi.findings.fitting.fit import evaluated, fitted
from stochepi.inference.stochastic_fit import ImpossibleError
from stochepi.inference.working import Workshop
from stochepi.presentation.findings import Fit
from stochepi.presentation.words.notes import worded
from stochepi.scenario.scenario import Scenario, study_of
from stochepi.scenario.slips import warn_of_slips

_MOST_ITERATIONS = 10**6


def fit(
    scenario: Scenario,
    *,
    evaluate: bool = False,
    particles: int | None = None,
    iterations: int | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **changes: Any,
) -> Fit:
    """Fit the values under [uncertain] to the [data], with the ODE and with the stochastic model.

    With `evaluate`, it gives only the two log-likelihoods at the values as they stand. The number
    of `particles`, and of `iterations` of each chain, are chosen unless given. `output` is a file
    for the draws, which lets a broken fit `resume`. The other arguments are as in `run`.
    """
    study = study_of(scenario, "fit", changes)
    _check(evaluate, particles, iterations, output, resume)
    warn_of_slips(study)
    with ExitStack() as stack:
        threads, client = cores_or_client(stack, workers, scheduler)
        store = None
        if output is not None:
            check_writable(path := resolved(output))
            stack.enter_context((store := Checkpoints(path.resolve())).locked())
            if not (resumed := resume and store.interrupted_run(study)):
                store.start(resumed := seeded(study))
            study = resumed
            stack.enter_context(kept_if_resumable(store))
        study = seeded(study)
        cluster = stack.enter_context(closing(Tasks(client, study))) if client else None
        shop = Workshop(
            study, threads, cluster, store, progress, f"-{particles}-{bool(iterations)}"
        )
        stack.enter_context(study.locating_errors())
        if evaluate:
            return Fit(evaluated(shop, particles))
        try:
            found = fitted(shop, particles, iterations)
        except ImpossibleError as error:
            facts = vars(error.impossible).values()
            raise SimulationError(
                f"the chains cannot start\n{worded(OfAFit.IMPOSSIBLE(*facts, error.particles))}"
            ) from None
        if store:
            save_fit(found, store.archive)
            store.discard(set_aside_too=True)
    return Fit(found)


def _check(evaluate: bool, particles: Any, iterations: Any, output: Any, resume: bool) -> None:
    for name, count, most in (
        ("particles", particles, 2**31),
        ("iterations", iterations, _MOST_ITERATIONS),
    ):
        if count is not None and not (isinstance(count, int) and 1 < count <= most):
            raise InputError(
                f"cannot use {count!r} {name}", f"Give a whole number from 2 to {most:,}."
            )
    if evaluate and (iterations or output is not None):
        raise InputError(
            "a likelihood has no chains, and no draws to write", "Give `particles` alone."
        )
    if resume and output is None:
        raise InputError("only a fit to a file can be resumed", "Give `output`.")
