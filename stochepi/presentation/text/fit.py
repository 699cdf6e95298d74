"""A fit in sentences and a table."""

import math
from collections.abc import Iterator, Mapping

from stochepi.findings.fitting.fit import Evaluated, Fitted, StochasticFit
from stochepi.findings.fitting.posterior import Marginal, Posterior
from stochepi.presentation.display import Block, Heading, Table, number, percent
from stochepi.presentation.words.notes import sentences
from stochepi.presentation.words.phrases import capital, listed

_ALIKE = 1.2  # a ratio of widths that sampling error alone can give


def fit_blocks(found: Fitted, details: bool) -> list[Block]:
    fits = {
        title: fit for title, fit in (("ODE", found.ode), ("Stochastic", found.stochastic)) if fit
    }
    notes = [f"Note: {text}" for text in sentences(found.notes)]
    notes += [
        f"{title} fit: {text}" for title, fit in fits.items() for text in sentences(fit.notes)
    ]
    blocks: list[Block] = [Heading(found.title)] if found.title else []
    blocks += [verdict(found), _table(fits)]
    notes += _how(found) if details else []
    return [*blocks, "\n".join(notes)] if notes else blocks


def verdict(found: Fitted) -> str:
    fits = {"the stochastic fit": found.stochastic, "the ODE's fit": found.ode}
    failed = [name for name, fit in fits.items() if fit and not fit.converged]
    lines = (
        [f"{capital(listed(failed))} {'have' if failed[1:] else 'has'} not converged."]
        if failed
        else []
    )
    lines += _on_the_values({name: fit for name, fit in fits.items() if fit and fit.converged})
    if found.ode and found.stochastic and found.ode.converged and found.stochastic.converged:
        lines += _on_the_widths(found, found.ode, found.stochastic)
    if found.stochastic and found.stochastic.converged:
        lines += _on_the_end(found, found.stochastic)
    return " ".join(lines)


def _on_the_values(fits: Mapping[str, Posterior]) -> Iterator[str]:
    """R0 if it is unknown, and otherwise the first of the unknowns."""

    def leading(fit: Posterior) -> tuple[str, Marginal]:
        numbers = ("R0", fit.R0), ("the reproduction number at the start", fit.R_initial)
        varying = [(name, own) for name, own in numbers if own and own.sd]
        return next(iter(varying or fit.parameters.items()))

    parts = [
        f"{source} puts {name} at {_with_interval(own)}"
        for source, fit in fits.items()
        for name, own in [leading(fit)]
    ]
    if parts:
        yield f"{capital(', and '.join(parts))}."


def evaluation_blocks(found: Evaluated) -> list[Block]:
    def value(log: float) -> str:
        return f"{log:.6g}" if math.isfinite(log) else "minus infinity"

    text = (
        f"At the values given, the log-likelihood is {value(found.ode.log_likelihood)} for the ODE"
    )
    if own := found.stochastic:
        error = f" (standard error {number(own.standard_error, 2)})" * math.isfinite(
            own.standard_error
        )
        text += f", and {value(own.log_likelihood)}{error} for the stochastic model.\n"
        text += f"That is from ten filters of {own.particles:,} particles; "
        text += f"{own.method}, seed {found.seed}"
    blocks: list[Block] = [Heading(found.title)] if found.title else []
    return [*blocks, f"{text}.", *(f"Note: {note}" for note in sentences(found.notes))]


def marginals(fit: Posterior) -> dict[str, Marginal]:
    """With the reproduction numbers, unless they are constant or repeat another row."""
    found = dict(fit.parameters)
    for name, own in (("R0", fit.R0), ("R_initial", fit.R_initial)):
        is_new = own and not any(
            math.isclose(own.mean, m.mean, rel_tol=0.01)
            for n, m in found.items()
            if n in ("R0", name)
        )
        if own and own.sd and is_new:
            found[f"computed {name}" if name in found else name] = own
    return found


def _table(fits: Mapping[str, Posterior]) -> Table:
    columns = [marginals(fit) for fit in fits.values()]
    rows = [
        [name, *(cell for own in columns for cell in _cells(own.get(name)))]
        for name in dict.fromkeys(name for own in columns for name in own)
    ]
    header = ["", *["mean (95% interval)", "R-hat", "ESS"] * len(fits)]
    return Table(header, rows, groups=["", *(title for title in fits for _ in range(3))])


def _cells(own: Marginal | None) -> list[str]:
    if own is None:
        return ["-"] * 3
    return [_with_interval(own), f"{own.r_hat:.2f}", f"{own.ess:,.0f}" if own.ess > 0 else "-"]


def _with_interval(own: Marginal) -> str:
    """With enough digits to tell the ends apart."""
    size = abs(own.mean) / (own.high - own.low or math.inf)
    digits = max(3, 2 + math.ceil(math.log10(size))) if size else 3
    mean, low, high = (number(value, digits) for value in (own.mean, own.low, own.high))
    return f"{mean} ({low} to {high})"


def _on_the_widths(found: Fitted, ode: Posterior, stochastic: Posterior) -> Iterator[str]:
    ratios = found.width_ratio
    wider = sorted((name for name in ratios if ratios[name] > _ALIKE), key=ratios.__getitem__)[::-1]
    text = "None of the ODE's intervals is much narrower than the stochastic one"
    if wider:
        parts = [f"{ratios[name]:.1f} times for {name}" for name in wider[:4]]
        text = f"The ODE's intervals are narrower than chance allows, by {listed(parts)}"
    apart = [
        n
        for n, own in ode.parameters.items()
        if not own.low <= stochastic.parameters[n].mean <= own.high
    ]
    if apart:
        text += f"; the stochastic mean lies outside them for {listed(apart)}"
    yield from [f"{text}."] * bool(ratios)


def _on_the_end(found: Fitted, fit: StochasticFit) -> Iterator[str]:
    if over := fit.outbreak_is_over:
        calendar = found.study.calendar
        when = calendar.day(found.last_time) if calendar.start else f"t = {found.last_time:g}"
        chance = (
            percent(over.estimate)
            if over.estimate >= 0.001
            else f"under {max(over.high, 0.001):.1%}"
        )
        yield f"The chance that the outbreak is over by the last datum ({when}) is {chance}."


def _how(found: Fitted) -> Iterator[str]:
    if ode := found.ode:
        best = ode.maximum_likelihood
        values = ", ".join(f"{name} = {number(value)}" for name, value in best.parameters.items())
        yield f"The ODE's log-likelihood is highest, {best.log_likelihood:.6g}, at {values}."
    if own := found.stochastic:
        yield (
            f"{own.chains} chains of {own.iterations:,} steps, with {own.particles:,} particles; "
            f"{own.method}, seed {found.seed}."
        )
