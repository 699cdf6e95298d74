"""Three outbreaks with known fits. Their data are public, and are not part of the project."""

from pathlib import Path

import stochepi


def boarding_school(data: Path) -> stochepi.Scenario:
    """The model of Grinsztajn and others' case study for Stan."""
    in_bed = {"distribution": "negative_binomial", "mean": "I", "size": "1 / d"}
    return stochepi.Scenario(
        "sir",
        initial={"S": 762, "I": 1},
        uncertain={
            "beta": {"distribution": "normal", "mean": 2, "sd": 1, "low": 0},
            "gamma": {"distribution": "normal", "mean": 0.4, "sd": 0.5, "low": 0},
            "d": {"distribution": "exponential", "mean": 0.2},
        },
        data={"in_bed": {"file": data / "fitting/boarding_school_1978.csv", **in_bed}},
        start_date="1978-01-21",
        t_end=14,
        seed=1,
    )


def eyam(data: Path) -> stochepi.Scenario:
    """At the maximum of its likelihood."""
    counted = {"file": data / "fitting/eyam_1666.csv", "distribution": "exact"}
    return stochepi.Scenario(
        "sir-mass-action",
        parameters={"beta": 0.0196, "gamma": 3.204},
        initial={"S": 254, "I": 7},
        uncertain={
            "beta": {"distribution": "log_uniform", "low": 0.001, "high": 1},
            "gamma": {"distribution": "log_uniform", "low": 0.1, "high": 100},
        },
        data={name: {**counted, "value": name} for name in "SI"},
        seed=1,
    )


def consett(data: Path) -> stochepi.Scenario:
    model = stochepi.Model(
        compartments=["S", "I", "R"],
        infected=["I"],
        transitions={"infection": "S -> I : beta * S * I / 38000", "recovery": "I -> R : 2 * I"},
    )
    share = {"distribution": "uniform", "low": 0, "high": 1}
    cases = {
        "file": data / "fitting/consett_measles_1948.csv",
        "where": {"week": list(range(1, 43))},
        "distribution": "negative_binomial",
        "mean": "rho * incidence(recovery)",
        "size": 10,
    }
    return stochepi.Scenario(
        model,
        parameters={"beta": 3.6292511, "rho": 0.0556942, "eta": 0.6125641},
        initial={"S": "round(38000 * eta)", "I": 1, "R": "37999 - S"},
        uncertain={"beta": {**share, "low": 1, "high": 40}, "rho": share, "eta": share},
        data={"cases": cases},
        time_unit="week",
        t_end=42,
        seed=1,
    )
