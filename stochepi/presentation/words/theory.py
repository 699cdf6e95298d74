"""What theory says of a scenario, as a textbook would sum it up."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from stochepi.findings.analysis import Analysed, AnalysedPoint
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.contradictions import Contradiction
from stochepi.findings.equilibria import Rest
from stochepi.presentation.display import beside_one, count, number, percent
from stochepi.presentation.words.phrases import capital, listed, moment
from stochepi.presentation.words.sizes import of_the_population
from stochepi.presentation.words.trends import changes_first, exactly, trend

_LONGEST_FORMULA, _MOST_NAMED = 40, 3


def theory_summary(found: Analysed) -> str:
    is_faulty = any(isinstance(n.kind, Contradiction) for p in found.points for n in p.notes)
    doubt = "Do not rely on these numbers yet: two parts of the results contradict each other."
    lines = (
        changes_first(_on_a_sweep(found))
        if found.points[1:]
        else [*filter(None, _on_one_point(found.points[0], found))]
    )
    if any(note.kind is Remark.AT_THE_CENTRE for note in found.notes):
        lines = [f"At the central values: {text}" for text in lines[:1]] + lines[1:]
    return (
        " ".join(islice(filter(None, [doubt * is_faulty, *lines]), 3))
        or "Theory has nothing to say of this model."
    )


def is_in_the_summary(point: AnalysedPoint) -> bool:
    """Whether the formula for R0 is."""
    formula = point.R0_formula
    return bool(
        formula
        and any(map(str.isalpha, formula.text))
        and len(formula.text) <= _LONGEST_FORMULA
        and not formula.disease_free_values
        and not point.periodic
    )


def infected_at(rest: Rest, found: Analysed) -> float:
    """Equilibria give a compartment with stages as a whole."""
    return sum(rest.state[label] for label in found.infected_labels)


def major_chance(point: AnalysedPoint) -> float | None:
    minor = point.branching_minor_outbreak_probability
    return None if minor is None else 1 - minor


def _on_one_point(point: AnalysedPoint, found: Analysed) -> Iterator[str]:
    people = partial(count, individuals=point.individuals)
    if not found.infected:
        if ode := point.ode:
            first = list(ode.end_state.items())[:_MOST_NAMED]
            state = listed(f"{name} = {people(value)}" for name, value in first)
            yield f"By {moment(ode.t_end, found.calendar)} the ODE has {state}."
        yield "The model lists no infected compartments, so it has no R0."
        return
    yield _on_the_threshold(point)
    yield _on_taking_off(point)
    yield _on_the_course(point, found)


def _on_the_threshold(point: AnalysedPoint) -> str:
    R0, R = point.R0, point.starting_R
    if R0 is None:
        return "" if R is None else f"The reproduction number at the start is {number(R, 3)}."
    formula = f"{point.R0_formula.text} = " if point.R0_formula and is_in_the_summary(point) else ""
    text = f"{'the periodic ' * bool(point.periodic)}R0 = {formula}{beside_one(R0)}"
    text = text.replace("R0 = R0 =", "R0 =")
    if beside_one(R0) == "1":
        text += ", which is the threshold for spread"
    else:
        text += f", so a rare infection {'can spread' if R0 > 1 else 'cannot take hold'}"
    if point.starts_away_from_R0:
        text += f"; at the start of this scenario the reproduction number is {number(R, 3)}"
    return f"{capital(text)}."


def _on_taking_off(point: AnalysedPoint) -> str:
    if (major := major_chance(point)) is None or not point.first_cases or point.starts_common:
        return ""
    is_one = point.first_cases == 1
    cases = "the first case" if is_one else f"the {count(point.first_cases)} first cases"
    # Under constant rates the value does not depend on a threshold, and says nothing of the size.
    fate = f"escape{'s' * is_one} early extinction"
    if point.branching_minor_outbreak_probability != point.branching_extinction_probability:
        fate = f"cause{'s' * is_one} {point.outbreak_threshold:,} or more infections"
    return f"By branching theory, the chance that {cases} {fate} is {percent(major)}."


def _on_the_course(point: AnalysedPoint, found: Analysed) -> str:
    if not (ode := point.ode) or ode.peak_infected is None:
        return ""
    people, end = partial(count, individuals=point.individuals), moment(ode.t_end, found.calendar)
    text = (
        f"peak at {people(ode.peak_infected)} around {moment(ode.peak_time or 0, found.calendar)}"
    )
    if not ode.peak_time:
        text = "never exceed their first number"
    elif ode.peak_time >= ode.t_end:
        text = f"are at their highest, {people(ode.peak_infected)}, at {end}"
    size = f"there are {people(ode.total_infections)} infections by {end}"
    if ode.final_size is not None:
        size = f"the outbreak ends after {people(ode.final_size)} infections"
        size += of_the_population(ode.final_size, point.closed_population)
    lasting = [
        e
        for e in point.equilibria or []
        if e.kind == "endemic" and e.stability == "stable" and not e.proportions
    ]
    if len(lasting) == 1:
        size += f"; a stable endemic state has {people(infected_at(lasting[0], found))} infected"
    is_mixed = any(note.kind is Remark.MIXED_TOTAL for note in point.notes)
    return f"In the ODE the infected{', of all kinds together,' * is_mixed} {text}, and {size}."


def _on_a_sweep(found: Analysed) -> Iterator[str]:
    points = found.points
    people = partial(count, individuals=min(point.individuals for point in points))
    odes = [(p.parameters, p.ode) for p in points if p.ode]
    if not found.infected:
        for name in list(odes[0][1].end_state)[:2] if odes else ():
            yield trend(
                f"The ODE's last value of {name}",
                [exactly(at, o.end_state[name]) for at, o in odes],
                people,
            )
        return
    if any(number(float(p.parameters.get("R0", "nan"))) != number(p.R0) for p in points):
        yield trend("R0", [exactly(p.parameters, p.R0) for p in points], partial(number, digits=3))
    chances = [exactly(p.parameters, major_chance(p)) for p in points]
    yield trend("By branching theory, the chance of taking off", chances, percent)
    yield trend(
        "The ODE's highest number infected",
        [exactly(at, o.peak_infected) for at, o in odes],
        people,
    )
