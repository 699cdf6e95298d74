"""Which policy does most, in sentences."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.point import BASELINE, POLICY, Coordinates, point_label
from stochepi.presentation.display import count, percent
from stochepi.presentation.text.groups import by_group
from stochepi.presentation.words.phrases import Format, interval, listed, moment, outcome_format
from stochepi.presentation.words.questions import leading_outcomes
from stochepi.presentation.words.trends import Reading, exactly, major_subject, trend

_MOST_NAMED = 5
_INFECTIONS = "total_infections"
_ROUNDING = 1e-8  # of the ODE's infections
_FAR_APART, _LEFT_OVER = 0.25, 0.4  # as shares of the larger effect, and of the gap


def averted(point: ComparedPoint) -> Reading | None:
    """The infections that the baseline has more. Without runs, those of the ODE."""
    ode = (point.theory_difference_from_baseline or {}).get(_INFECTIONS)
    if ode and point.total_infections and abs(ode) < _ROUNDING * (point.total_infections.ode or 0):
        ode = 0.0
    change = (point.difference_from_baseline or {}).get(_INFECTIONS)
    found = Reading(point.parameters, change, ode) if change else None
    found = found if point.realizations else exactly(point.parameters, ode)
    return _negated(found) if found else None


def on_policies(found: Compared) -> list[str]:
    by_values = defaultdict(list)
    for point in found.points:
        by_values[point_label(_swept(point.parameters))].append(point)
    end = moment(found.t_end, found.calendar)
    if len(by_values) > 1:
        return list(_across_a_sweep(by_values, end))
    lines = _on_the_best(found.points, end), _by_host(found.points), *_on_outcomes(found, end)
    return [text for text in lines if text]


def on_early_fade_outs(points: Sequence[ComparedPoint]) -> Iterator[str]:
    """Where they explain why a policy's effect on the runs is far from that on the ODE."""

    def if_major(point: ComparedPoint) -> tuple[float, float]:
        share, sizes = point.fates.major_outbreak_probability, point.total_infections
        return share.estimate if share else 1, (sizes.ode or 0) if sizes else 0

    baselines = {
        point_label(_swept(p.parameters)): p for p in points if p.parameters.get(POLICY) == BASELINE
    }
    for point in points:
        own, baseline = averted(point), baselines.get(point_label(_swept(point.parameters)))
        if not own or not baseline or own.theory is None or point.uncertainty:
            continue
        saved, (before, whole), (after, left) = own.value, if_major(baseline), if_major(point)
        gap = abs(saved.estimate - own.theory)
        is_far = gap > _FAR_APART * max(abs(saved.estimate), abs(own.theory))
        is_explained = abs(before * whole - after * left - saved.estimate) < _LEFT_OVER * gap
        if is_far and is_explained and not saved.low <= own.theory <= saved.high:
            yield (
                f"At {point_label(point.parameters)}, the runs and the ODE differ on what is "
                f"averted, because only runs can die out: {percent(after)} of them have a major "
                f"outbreak, and {percent(before)} under the baseline."
            )


def _by_host(points: Sequence[ComparedPoint]) -> str:
    """The total that the policies are ranked by adds up people and vectors."""

    def infections(name: object) -> dict[str, float]:
        point = next(p for p in points if p.parameters[POLICY] == name)
        means = {each.hosts: each.infections for each in by_group(point).get(None, ())}
        return {hosts: m.all.estimate if m.all else m.ode or 0 for hosts, m in means.items()}

    if not (ranked := _ranked(points)):
        return ""
    before, after = infections(BASELINE), infections(ranked[0].at[POLICY])
    parts = [
        f"from {count(before[h])} to {count(after[h])} among {h}" for h in before if h in after
    ]
    return f"That adds up all kinds of host: infections go {listed(parts)}." if parts else ""


def _negated(reading: Reading) -> Reading:
    value, theory = reading.value, reading.theory
    # Subtracted from 0, since a negative zero would be printed.
    return Reading(
        reading.at,
        Estimate(0 - value.estimate, 0 - value.high, 0 - value.low),
        None if theory is None else 0 - theory,
    )


def _swept(coordinates: Coordinates) -> Coordinates:
    return {key: value for key, value in coordinates.items() if key != POLICY}


def _ranked(points: Sequence[ComparedPoint]) -> list[Reading]:
    return sorted(filter(None, map(averted, points)), key=lambda each: -each.value.estimate)


def _on_the_best(points: Sequence[ComparedPoint], end: str) -> str:
    if not (ranked := _ranked(points)):
        return ""
    best, has_runs = ranked[0], bool(points[0].realizations)
    name, saved = best.at[POLICY], best.value
    size = count(saved.estimate) + (f" on average{interval(saved, count)}" if has_runs else "")
    subject = (
        f"No policy averts infections by {end}: the best, {name},"
        if ranked[1:]
        else f"The policy {name}"
    )
    if saved.high < 0:
        added = _negated(best).value
        how = f"on average{interval(added, count)}" if has_runs else "in the ODE"
        return f"{subject} adds {count(added.estimate)} infections {how}."
    if saved.low == saved.high == 0:
        return f"{subject} leaves the number of infections as it is."
    if saved.low <= 0:
        whom = (
            f"any policy averts infections by {end}: the best, {name},"
            if ranked[1:]
            else f"{name} averts infections by {end}: it"
        )
        return f"The runs cannot tell whether {whom} averts {size}."
    text = f"The policy {name} averts {'the most ' * bool(ranked[1:])}infections by {end}"
    text += f"{' in the ODE' * (not has_runs)}: {size}"
    sizes = next(p.total_infections for p in points if p.parameters[POLICY] == BASELINE)
    if sizes and (
        whole := sizes.all.estimate if sizes.all else None if points[0].uncertainty else sizes.ode
    ):
        text += f", or {percent(saved.estimate / whole)} of the baseline's {count(whole)}"
    if close := [str(each.at[POLICY]) for each in ranked[1:] if each.value.high >= saved.low]:
        return f"{text}, though {listed(close[:_MOST_NAMED])} may avert as many."
    return text + ("." if best.theory is None else f"; in the ODE it averts {count(best.theory)}.")


def _on_outcomes(found: Compared, end: str) -> Iterator[str]:
    """Whether more of an outcome is better is not known, so each policy's is given."""
    points = found.points
    kinds = {name: own.kind for name, own in points[0].outcomes.items()}
    for name in leading_outcomes(points)[:2]:
        own = [point.outcomes[name] for point in points]
        usual = outcome_format(kinds[name], found.calendar)
        if not points[0].realizations:
            is_test = kinds[name] == "ever"
            shown = (lambda value: "true" if value else "false") if is_test else usual
            odes = [exactly(p.parameters, each.ode) for p, each in zip(points, own, strict=True)]
            yield _under_each(
                f"In the ODE, {name}", points, [r.value if r else None for r in odes], shown
            )
        elif kinds[name] == "ever":
            yield _under_each(f"The chance of {name}", points, [o.mean for o in own], percent)
        else:
            subject = f"The mean of {name}" + ", where it comes," * (kinds[name] == "first")
            yield _under_each(subject, points, [o.mean for o in own], usual)
    if all(point.endemic for point in points):
        shares = [p.endemic.fade_out_probability if p.endemic else None for p in points]
        yield _under_each("The chance of a fade-out", points, shares, percent)
    elif asks_for_major(points):
        shares = [point.fates.major_outbreak_probability for point in points]
        yield _under_each(major_subject(points, end), points, shares, percent)
    elif all(p.is_under_way and not p.has_note(Remark.MIXED_TOTAL) for p in points):
        peaks = [point.peak_infected.all if point.peak_infected else None for point in points]
        yield _under_each("The mean peak", points, peaks, count)


def asks_for_major(points: Sequence[ComparedPoint]) -> bool:
    """Not where it is certain or impossible under every policy."""
    shares = {share.estimate for p in points if (share := p.fates.major_outbreak_probability)}
    return shares not in ({0}, {1}, set()) and not all(point.is_under_way for point in points)


def _under_each(
    subject: str, points: Sequence[ComparedPoint], values: Sequence[Estimate | None], shown: Format
) -> str:
    readings = [Reading(p.parameters, v) for p, v in zip(points, values, strict=True) if v]
    if len(readings) > _MOST_NAMED or not readings:
        return trend(subject, readings, shown)
    alike = defaultdict(list)
    for each in readings:
        label = str(each.at[POLICY])
        alike[shown(each.value.estimate)].append(f"the {label}" if label == BASELINE else label)
    if len(alike) == 1 and len(readings) == len(points):
        return f"{subject} is {next(iter(alike))} whatever the policy."
    parts = [f"{value} under {listed(names)}" for value, names in alike.items()]
    return f"{subject} is {'; '.join(parts) if len(parts) < len(readings) else listed(parts)}."


def _across_a_sweep(by_values: dict[str, list[ComparedPoint]], end: str) -> Iterator[str]:
    rankings = {label: ranked for label, points in by_values.items() if (ranked := _ranked(points))}
    if not rankings:
        return
    places = defaultdict(list)
    for label, (best, *others) in rankings.items():
        is_clear = best.value.low > max([0, *(each.value.high for each in others)])
        places[str(best.at[POLICY]) if is_clear else None].append(label)
    names = list(
        dict.fromkeys(str(each.at[POLICY]) for ranked in rankings.values() for each in ranked)
    )
    if names[1:]:
        yield _on_the_leaders(places, len(rankings), end)
    names.sort(key=lambda name: -len(places.get(name, ())))
    for name in names[:2]:
        own = [each for ranked in rankings.values() for each in ranked if each.at[POLICY] == name]
        readings = [Reading(_swept(each.at), each.value, each.theory) for each in own]
        verb = "averts"
        if all(each.value.estimate < 0 for each in readings):
            verb, readings = "adds", list(map(_negated, readings))
        yield trend(f"The number of infections that {name} {verb}", readings, count)


def _on_the_leaders(places: dict[str | None, list[str]], total: int, end: str) -> str:
    def where(labels: Sequence[str]) -> str:
        if len(labels) == total:
            return f"at each of the {total:,} points"
        return f"at {len(labels):,} points" if labels[2:] else f"at {' and at '.join(labels)}"

    if not (leaders := [(name, labels) for name, labels in places.items() if name][:_MOST_NAMED]):
        return f"No policy clearly averts the most infections by {end} at any point."
    (first, labels), *others = leaders
    parts = [f"The policy {first} averts the most infections by {end} {where(labels)}"]
    parts += [f"{name} does so {where(labels)}" for name, labels in others]
    parts += [f"none clearly does {where(places[None])}"] if None in places else []
    return f"{'; '.join(parts)}."
