"""Regenerate the equations and the table of values in models.md: python docs/update_models.py"""

import re
import textwrap
from pathlib import Path

import stochepi
from stochepi.scenario.catalogue import builtin_document

PAGE = Path(__file__).parent / "reference" / "models.md"
SCENARIOS = PAGE.parents[2] / "scenarios"
GENERATED = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)

PRINTED_INDICES = {
    "p_h": "0.5",
    "p_v": "0.5",
    "sigma_v": "1",
    "gamma_h": "-0.1697",
    "delta_h": "-0.3296",
    "mu_h": "-0.5008",
    "nu_v": "0.0708",
    "nu_h": "0.0009",
    "mu_v": "-1.0708",
}


def updated(page):
    def fill(match):
        return f"{match[1]}{values() if match[2] == 'values' else equations(match[2])}\n{match[3]}"

    return GENERATED.sub(fill, page)


def equations(name):
    document = builtin_document(name)
    model = document["model"]
    width = max(map(len, model["transitions"]))
    lines = [f"{key:{width}}  {text}" for key, text in model["transitions"].items()]
    lines += ["", *(f"{key} = {text}" for key, text in model.get("definitions", {}).items())]
    (point,) = stochepi.analyze(stochepi.Scenario(name)).points
    lines.append(f"R0 = {point['R0_formula']['text']}")
    defaults = ", ".join(f"`{key}` {value}" for key, value in document["parameters"].items())
    start = ", ".join(f"`{key}` {value}" for key, value in document["initial"].items())
    run = document["run"]
    if size := run.get("system_size"):
        start += f", in units of `system_size` = {size:,} individuals"
    text = f"Defaults: {defaults}. It starts from {start}, and runs to t = {run['t_end']}."
    return "\n".join(["```", *lines, "```", "", textwrap.fill(text, 100)])


def analyzed(name, bifurcation=None, **changes):
    """The points and the bifurcations of a scenario file, in its paper's units."""
    scenario = stochepi.load(SCENARIOS / f"{name}.toml").replace(system_size=1, **changes)
    analysis = stochepi.analyze(scenario, bifurcation=bifurcation)
    return analysis.points, [p for d in analysis["bifurcations"] or [] for p in d["points"]]


def listed(numbers):
    return ", ".join(f"{number:.6g}" for number in numbers)


def state(equilibrium):
    return f"({listed(equilibrium['state'].values())}), {equilibrium['stability']}"


def peak(point):
    return "{value:.6g} at t = {time:.6g}".format(**point["ode"]["peaks"]["I"])


def aneed():
    for name in ("seir-aneed", "seir-aneed-beta", "seir-aneed-sigma"):
        for point in analyzed(name)[0]:
            where = "".join(f" at {key} = {value:g}" for key, value in point["parameters"].items())
            yield name, f"Peak of I{where}", "", peak(point)
    (point,), _ = analyzed(name := "seirs-aneed")
    yield name, "R0", "", listed([point["R0"]])
    yield name, "First peak of I", "", peak(point)
    yield name, "N at t = 1825", "", listed([sum(point["ode"]["end_state"].values())])
    yield name, "Endemic proportions", "", state(point["equilibria"][-1])


def mahto_and_dey():
    (point,), _ = analyzed(name := "dengue-town")
    yield name, "R0", "", listed([point["R0"]])
    yield name, "Endemic state", "", state(point["equilibria"][-1])


def kaur_and_kumar():
    (point,), (hopf,) = analyzed(name := "logistic", ("beta", 1e-3, 0.05))
    yield name, "Disease-free state", "A formula with k / 2", state(point["equilibria"][0])
    yield name, "R0", "", f"{point['R0']:.2f}"
    yield name, "Endemic state", "Stable", state(point["equilibria"][-1])
    yield "logistic-hopf", "Hopf point in beta", "", listed([hopf["value"]])
    (point,), _ = analyzed(name := "logistic-stiff")
    yield name, "E, I, R at t = 10", "", listed(point["ode"]["end_state"][key] for key in "EIR")


def vaidya_and_others():
    for name, R0, equilibrium in (
        ("treatment-case-1", "0.3151", "(5, 0, 0, 0)"),
        ("treatment-case-2", "3.4585", "(3.4925, 1.6733, 5.073, 13.8095)"),
    ):
        (point,), _ = analyzed(name)
        yield name, "R0", R0, listed([point["R0"]])
        yield name, "Equilibrium", equilibrium, state(point["equilibria"][-1])
    for key in ("alpha1", "alpha2"):
        points, _ = analyzed(name := f"treatment-case-3-{key}")
        where = listed(point["parameters"][key] for point in points)
        exposed = listed(point["equilibria"][-1]["state"]["E"] for point in points)
        yield name, f"Endemic E at {key} = {where}", "Falls", exposed
    (point,), bifurcations = analyzed(name := "treatment-capacity", beta=9)
    yield name, "R0 at beta = 9", "", listed([point["R0"]])
    for equilibrium in point["equilibria"][1:]:
        yield name, "Endemic state at beta = 9", "", state(equilibrium)
    for found in bifurcations:
        yield name, f"{found['kind'].capitalize()} point in beta", "", listed([found["value"]])


def shah_and_gupta():
    (point,), _ = analyzed(name := "host-vector")
    yield name, "R0", "", listed([point["R0"]])
    for key, printed in PRINTED_INDICES.items():
        yield name, f"Index of R0 to `{key}`", printed, f"{point['sensitivity'][key]:.6f}"


def values():
    papers = (aneed, mahto_and_dey, kaur_and_kumar, vaidya_and_others, shah_and_gupta)
    rows = [f"| `{name}` | {' | '.join(rest)} |" for paper in papers for name, *rest in paper()]
    return "\n".join(["| Scenario | Quantity | Printed | Computed |", "|---|---|---|---|", *rows])


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
