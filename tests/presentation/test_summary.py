"""The opening sentences answer the question, and claim no more than the numbers show."""

import json
import re
from datetime import date

import numpy as np
import pytest
from scipy import stats
from support import scenario, sir

import stochepi
from stochepi.ensemble.intervals import Estimate
from stochepi.presentation.display import count, percent
from stochepi.presentation.words.trends import Reading, trend

SCREEN = 30, 100


def shown(case):
    comparison = stochepi.compare(stochepi.run(case))
    lines = str(comparison).splitlines()
    assert len(lines) <= SCREEN[0] and max(map(len, lines)) <= SCREEN[1]
    assert 1 <= len(re.findall(r"\.(?: |$)", comparison["summary"])) <= 3
    assert lines[2] in comparison["summary"]
    return comparison


def test_one_outbreak():
    comparison = shown(sir(population=1000, realizations=500))
    (point,) = comparison.points
    size = point["total_infections"]["major"]["estimate"]
    for fact in (
        f"{point['major_outbreak_probability']['estimate']:.1%} of the runs",
        f"branching theory gives {1 - 1 / point['R0']:.1%}",
        f"average {size:.0f} infections ({size / 1000:.1%} of the population)",
    ):
        assert fact in comparison["summary"]
    assert "I at the end" in str(comparison.details) and "I at the end" not in str(comparison)
    assert not re.search(r"\de-\d\d", str(comparison.details))


def test_no_share_of_the_population_where_people_can_be_infected_twice():
    flows = "S -> I : 2 * S * I / 300", "I -> R : I", "R -> S : R / 5"
    case = scenario(*flows, infected=["I"], initial={"S": 299, "I": 1}, t_end=40, realizations=99)
    assert "of the population" not in shown(case)["summary"]


def test_a_sweep_leads_with_what_changes():
    events = [{"when": "I + R >= 40", "once": True, "set": {"beta": "beta * (1 - cut)"}}]
    values = {"beta": 2, "gamma": 1, "cut": 0}
    case = sir(population=2000, parameters=values, events=events, realizations=300)
    comparison = shown(case.replace(sweep={"cut": [0.3, 0, 0.15]}))
    most, least = (comparison.points[k]["total_infections"]["major"]["estimate"] for k in (1, 0))
    first, *_, last = comparison["summary"].split(". ")
    assert f"falls from {most:,.0f} at cut = 0 to {least:,.0f} at cut = 0.3" in first
    assert last.startswith("The chance of a major outbreak stays")


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        ([1, 2, 3], 0.1, "rises from 1 at k = 0 to 3 at k = 2"),
        ([3, 2, 1], 0.1, "falls from 3 at k = 0 to 1 at k = 2"),
        ([1, 3, 2], 0.1, "ranges from 1 at k = 0 to 3 at k = 1"),
        ([1, 3, 2.9], 0.1, "rises from 1 at k = 0 to 2.9 at k = 2"),
        ([1, 2, 3], 2, "varies within sampling error, from 1 to 3"),
        ([10, 11, 10], 2, "stays between 10 and 11"),
        ([2, 2, 2], 0, "stays at 2"),
    ],
)
def test_a_direction_is_named_only_where_the_numbers_show_one(values, error, words):
    readings = [Reading({"k": k}, Estimate(x, x - error, x + error)) for k, x in enumerate(values)]
    assert trend("It", readings, count) == f"It {words}."


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ({"weak": 0.9, "strong": 0.5}, "The policy strong averts the most infections"),
        ({"a": 0.6, "b": 0.6}, "though b may avert as many"),
        ({"worse": 1.5}, "The policy worse adds"),
    ],
)
@pytest.mark.parametrize("method", ["gillespie", "ode"])
def test_policies(factors, words, method):
    policies = {name: {"parameters": {"beta": f"{by} * beta"}} for name, by in factors.items()}
    case = sir(population=500, policies=policies, realizations=300, method=method)
    assert words in shown(case)["summary"]


def test_policies_across_a_sweep():
    policies = {"cap": {"parameters": {"beta": 1.5}}, "cut": {"parameters": {"beta": "0.7 * beta"}}}
    summary = shown(sir(policies=policies, sweep={"beta": [1.6, 4]}, method="ode"))["summary"]
    assert re.search("cut averts the most .* at beta = 1.6; cap does so at beta = 4", summary)


def test_a_contradiction_comes_before_any_number():
    summary = shown(sir(population=300, realizations=200, outbreak_threshold=299))["summary"]
    assert summary.startswith("Do not rely on these numbers")


def test_a_long_sweep_fits_the_screen_and_keeps_its_ends():
    text = str(shown(sir(method="ode", sweep={"beta": {"from": 1.5, "to": 4, "count": 60}})))
    assert "12 of 60 rows" in text and re.search(r"^ *1\.5 .*^ *4 ", text, re.M | re.S)


def test_the_analysis_of_sir_reads_like_a_textbook(command):
    command("new", "sir")
    text, details = (command("analyze", "sir.toml", *more)[1] for more in ([], ["--details"]))
    assert "R0 = beta/gamma = 2.5" in text and len(text.splitlines()) <= 20
    assert re.search("Cut in all transmission.* 60.0%", text)
    assert "Eigenvalues" in details and "Eigenvalues" not in text
    assert "frac" not in details and "F: new infections" not in details
    (point,) = json.loads(command("analyze", "sir.toml", "--json")[1])["points"]
    assert "frac" in point["R0_formula"]["latex"] and point["next_generation"]["F"]


def test_a_stable_endemic_state_below_the_threshold_is_named():
    flows = "-> I : (0.5 + I / 20) * I * (1 - I / 100)", "I -> : I"
    case = scenario(*flows, infected=["I"], initial={"I": 1}, t_end=20)
    summary = stochepi.analyze(case)["summary"]
    level = 45 + (45**2 - 1000) ** 0.5
    assert "cannot take hold" in summary and f"endemic state has {level:.3g} infected" in summary


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0%"), (0.4, "40.0%"), (2e-4, "0.02%"), (0.9999, "99.99%"), (1 - 1e-9, "over 99.9999%")],
)
def test_a_share_near_an_end_does_not_pass_for_it(share, text):
    assert percent(share) == text


def test_dregs_are_nobody_but_small_fractions_are_kept():
    assert [count(3.79e-32, 5000), count(0.2, 5000), count(3e-5, 1)] == ["~0", "0.2", "3e-05"]


def test_swept_dates_stay_dates():
    days = [date(2026, 1, 8), date(2026, 1, 12)]
    values = {"beta": 0.5, "gamma": 1, "lift": days[0]}
    events = [{"at": "lift", "set": {"beta": 2}}]
    case = sir(
        cases=20,
        parameters=values,
        events=events,
        start_date=date(2026, 1, 5),
        t_end=15,
        method="ode",
        sweep={"lift": days},
    )
    comparison = shown(case.replace(seed=2))
    assert "at lift = 2026-01-08" in comparison["summary"]
    assert "2026-01-12" in str(stochepi.analyze(case.replace(seed=2)))
    assert json.loads(comparison.to_json())["points"][0]["parameters"] == {"lift": 3}


def test_the_outcome_that_tells_the_policies_apart_leads():
    outcomes = {"seeded": {"ever": "I > 0"}, "left": {"final": "S"}}
    case = sir(policies={"cut": {"parameters": {"beta": 1.5}}}, outcomes=outcomes, realizations=99)
    assert "The mean of left is" in shown(case)["summary"]


def test_a_policy_that_keeps_below_the_threshold_is_no_contradiction():
    events = [{"when": "R >= 20", "once": True, "move": "S -> R : 1"}]
    case = sir(policies={"cull": {"events": events}}, realizations=300)
    assert shown(case)["summary"].startswith("The policy cull averts")


def test_a_threshold_inside_the_upper_cluster_is_pointed_out():
    results = stochepi.run(sir(outbreak_threshold=800))
    (warning,) = stochepi.compare(results).warnings
    low, high = map(int, re.search(r"between (\d+) and (\d+)", warning).groups())
    sizes = results.total_infections.values
    assert low < 200 < high < 800 and not ((low < sizes) & (sizes < high)).any()


def test_theory_says_where_branching_is_no_guide():
    flows = "S -> I : 0.3 * S * I / 5000", "I -> R : 0.2 * I + min(0.2 * I, k)"
    case = scenario(*flows, infected=["I"], parameters={"k": 1}, initial={"S": 4990, "I": 10})
    assert "no safe guide" in str(stochepi.analyze(case))
    assert "no safe guide" not in str(stochepi.analyze(case, k=100))


def test_no_branching_value_where_every_dying_outbreak_sets_off_an_event():
    case = sir(0.5, cases=20, events=[{"when": "I < 10", "set": {"beta": 4}}])
    assert stochepi.analyze(case).points[0]["branching_extinction_probability"] is None


def test_branching_is_quoted_for_the_size_that_the_sentence_names():
    """By the hitting-time theorem, k cases cause n infections with chance k / (k + n) NB(n)."""
    sizes = np.arange(100)
    reaching = 1 - (20 / (20 + sizes) * stats.nbinom.pmf(sizes, 20 + sizes, 1 / 1.8)).sum()
    case = sir(0.8, population=10**6, cases=20, outbreak_threshold=100, t_end=300, realizations=200)
    summary = shown(case)["summary"]
    assert f"gives {reaching:.1%} for reaching that size, and 0% for taking off" in summary


def test_an_epidemic_under_way_is_not_asked_whether_it_takes_off():
    results = stochepi.run(sir(0.9, population=1000, cases=200, t_end=100, realizations=200))
    comparison, size = stochepi.compare(results), float(results.total_infections.mean())
    assert f"the runs average {size:.0f} new infections" in comparison["summary"]
    assert "ajor" not in str(comparison) and "ranching" not in str(comparison)


@pytest.mark.parametrize(
    "uncertain", [None, {"beta": {"distribution": "uniform", "low": 0.9, "high": 1.1}}]
)
def test_branching_gives_no_verdict_where_the_infection_starts_common(uncertain):
    case = sir(0.95, cases=200, outbreak_threshold=100, uncertain=uncertain, realizations=200)
    comparison = stochepi.compare(stochepi.run(case))
    (point,) = comparison.points
    assert point["major_outbreak_probability"]["estimate"] == 1
    assert point["agrees_with_branching"] is None and "does not apply" in point["verdict"]
    assert "branching" not in comparison["summary"]


def test_a_sweep_that_removes_an_endemic_infection_leads_with_its_level():
    flows = "S -> I : 3 * S * I / 600", "I -> S : (2 + k) * I"
    case = scenario(
        *flows, infected=["I"], parameters={"k": 0}, initial={"S": 400, "I": 200}, t_end=20
    )
    summary = shown(case.replace(sweep={"k": [0, 2]}, realizations=50))["summary"]
    assert re.match(r"The mean number infected .* to 0 at k = 2 \(the ODE: 200 to", summary)
    assert "nobody is infected at day 20 rises from 0% at k = 0 to 100%" in summary


def test_growth_at_the_start_allows_for_the_immune():
    analysis = stochepi.analyze(sir(4, initial={"S": 499, "I": 1, "R": 500}))
    (point,) = analysis.points
    assert [point["growth_rate"], point["growth_rate_initial"]] == pytest.approx([3, 1])
    assert re.search(
        r"time at the start.* 0\.693\n.* 50\.0%\n.*\n.*time at R0.* 0\.231", str(analysis)
    )


def test_people_and_vectors_are_not_added_up():
    flows = "S -> I : S * W / 400", "I -> R : I", "V -> W : 2 * V * I / 400", "W -> V : W"
    case = scenario(*flows, infected=["I", "W"], initial={"S": 395, "I": 5, "V": 800}, t_end=80)
    results = stochepi.run(case, realizations=100)
    people = float((395 - results.S.isel(time=-1)).where(results.major_outbreak).mean())
    assert f"average {people:.0f} infections among S and" in stochepi.compare(results)["summary"]


def test_an_outcome_opens_with_its_median():
    results = stochepi.run(sir(outcomes={"most": {"max": "I"}}, realizations=101))
    median = float(results.most.median())
    assert stochepi.compare(results)["summary"].startswith(f"The median of most is {median:.0f},")


@pytest.mark.parametrize(("t_end", "is_warned"), [(12, True), (100, False)])
def test_a_policy_that_only_delays_is_pointed_out(t_end, is_warned):
    events = [{"at": 0, "set": {"beta": 1}}, {"at": 10, "set": {"beta": 3}}]
    case = sir(3, cases=10, policies={"pause": {"events": events}}, t_end=t_end, realizations=100)
    assert ("may only be delayed" in str(shown(case))) == is_warned


@pytest.mark.parametrize(
    ("condition", "is_warned"), [("R > 0", True), ("R >= 1", False), ("I > 0", False)]
)
def test_a_fraction_of_a_case_in_the_ode_is_pointed_out(condition, is_warned):
    analysis = stochepi.analyze(sir(outcomes={"seen": {"first": condition}}))
    assert ("in place of > 0" in str(analysis)) == is_warned


@pytest.mark.parametrize(("stated", "is_warned"), [(5, True), (2, False)])
def test_a_stated_value_that_no_draw_is_near_is_pointed_out(stated, is_warned):
    drawn = {"beta": {"distribution": "uniform", "low": 1.5, "high": 2.5}}
    comparison = stochepi.compare(stochepi.run(sir(stated, uncertain=drawn, method="ode")))
    assert ("No draw of beta" in str(comparison)) == is_warned


def test_counts_given_to_a_model_in_fractions_are_pointed_out():
    with pytest.warns(stochepi.StochepiWarning, match="999 means 65,208,726 individuals"):
        stochepi.Scenario("seirs", initial={"S": 999, "E": 1})
    stochepi.Scenario("seirs", initial={"S": 999, "E": 1}, system_size=1)


def test_an_epidemic_past_its_peak_is_not_said_to_double():
    case = sir(2, initial={"S": 480, "I": 60, "R": 460}, realizations=20)
    analysis = stochepi.analyze(case)
    assert analysis.points[0]["growth_rate_initial"] == pytest.approx(2 * 0.48 - 1)
    assert "number is 0.96" in analysis["summary"] and "escape" not in analysis["summary"]
    assert "Doubling time (" not in str(analysis) and "time at the start" not in str(analysis)
    assert "R = 0.96 at the start" in shown(case)["summary"]


@pytest.mark.parametrize(
    "keys",
    [
        {"uncertain": {"I": {"distribution": "uniform", "low": 1, "high": 5}}},
        {"events": [{"at": 0, "move": "I -> R : 0.98"}]},
    ],
)
def test_the_start_is_that_of_the_runs(keys):
    comparison = stochepi.compare(stochepi.run(sir(cases=100, realizations=50, **keys)))
    assert "major outbreak (" in comparison["summary"]


def test_many_cases_whose_fate_is_in_doubt_are_not_under_way():
    case = sir(1.01, population=10**6, cases=100, t_end=5, realizations=20)
    assert "major outbreak (" in stochepi.compare(stochepi.run(case))["summary"]


def test_the_end_of_a_run_is_not_called_its_peak():
    comparison = shown(sir(cases=50, t_end=1, realizations=50))
    assert "peak" not in comparison["summary"] and "still rising" in str(comparison)


def test_a_policy_that_works_by_extinction_is_not_said_to_match_the_ode():
    events = [{"at": 0, "set": {"beta": 0.5}}, {"at": 5, "set": {"beta": 3}}]
    comparison = shown(sir(3, cases=10, policies={"pause": {"events": events}}, realizations=200))
    assert "only runs can die out" in " ".join(str(comparison).split())
    assert "agree" not in comparison["summary"]


def test_rounding_in_the_ode_averts_nothing():
    policies = {"late": {"events": [{"at": 150, "set": {"beta": 1}}]}}
    assert "as it is" in shown(sir(policies=policies, method="ode"))["summary"]


def test_a_policy_against_vectors_gives_the_infections_of_each_host():
    flows = "S -> I : S * W / 400", "I -> R : I", "V -> W : k * V * I / 400", "W -> V : W"
    case = scenario(
        *flows,
        infected=["I", "W"],
        parameters={"k": 2},
        initial={"S": 395, "I": 5, "V": 800},
        t_end=80,
    )
    results = stochepi.run(case, policies={"nets": {"parameters": {"k": 1}}}, method="ode")
    before, after = 395 - results.S_ode.isel(time=-1).values
    assert f"from {before:.0f} to {after:.0f} among S" in stochepi.compare(results)["summary"]
