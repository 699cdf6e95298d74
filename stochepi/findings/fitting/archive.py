"""A fit's draws as datasets, in ArviZ's groups."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

import stochepi
from stochepi.expressions.values import Array
from stochepi.findings.fitting.fit import Fitted
from stochepi.findings.fitting.posterior import Posterior
from stochepi.formats.fit_file import LAST_STATE, OF_THE_ODE, POSTERIOR, variable_name, write_fit
from stochepi.inference.metropolis import KEPT_EVERY
from stochepi.scenario.stored import FORMAT


def save_fit(found: Fitted, path: Path) -> None:
    """The main groups are the stochastic fit's, if there is one."""
    main = found.stochastic or found.ode
    assert main
    times = {f"{variable_name(s.name)}_time": s.times for s in found.streams}
    observed = {
        variable_name(s.name): (t, s.values) for s, t in zip(found.streams, times, strict=True)
    }
    groups = {
        POSTERIOR: _values(main),
        "sample_stats": _by_draw({"lp": main.log_density}),
        "observed_data": xr.Dataset(observed, times),
        "posterior_predictive": _replicated(found, main).assign_coords(times),
    }
    if found.ode:
        groups[OF_THE_ODE] = _values(found.ode)
    if found.stochastic:
        states = _by_draw(found.stochastic.last_states, KEPT_EVERY)
        groups[LAST_STATE] = states.assign_attrs(system_size=found.study.points[0].system_size)
    attributes = {
        "title": found.title or "stochepi fit",
        "source": f"stochepi {stochepi.__version__}",
        "scenario": found.study.to_toml(),
        "stochepi_format": FORMAT,
    }
    write_fit(path, groups, attributes)


def _values(fit: Posterior) -> xr.Dataset:
    values = _by_draw({name: own.draws for name, own in fit.parameters.items()})
    return values.assign_attrs(inference_library="stochepi", converged=int(fit.converged))


def _by_draw(arrays: Mapping[str, Array], every: int = 1) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape[:2]
    coordinates = {"chain": np.arange(chains), "draw": every * np.arange(1, draws + 1) - 1}
    variables = {
        variable_name(name): (["chain", "draw", f"{variable_name(name)}_time"][: own.ndim], own)
        for name, own in arrays.items()
    }
    return xr.Dataset(variables, coordinates)


def _replicated(found: Fitted, fit: Posterior) -> xr.Dataset:
    ends = np.cumsum([len(stream.times) for stream in found.streams])[:-1]
    names = (stream.name for stream in found.streams)
    return _by_draw(
        dict(zip(names, np.split(fit.replicated, ends, axis=2), strict=True)), KEPT_EVERY
    )
