"""Each simulator, set up for a workload in every way that might be its fastest.

A runner takes a number of realizations and a seed, and returns paths as [realization, time] of
the workload's first species. Building and compiling happen before that, and are not timed.
"""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import stochepi
from benchmarks.workloads import OUTPUT_TIMES, Workload

Runner = Callable[[int, int], np.ndarray]
Setups = Iterator[Runner]


def ours(workload: Workload, workers: int | None = 1, archive: Path | None = None) -> Runner:
    first = next(iter(workload.initial))

    def runner(count: int, seed: int) -> np.ndarray:
        scenario = workload.scenario(realizations=count, seed=seed)
        with stochepi.run(scenario, workers=workers, output=archive, progress=False) as found:
            return found[first][: 1 if archive else None].values  # reading back is not its work

    return runner


def rebop_core(workload: Workload) -> Setups:
    first = next(iter(workload.initial))
    for system, sparse in _rebop_systems(workload):
        system.gillespie.set_init(workload.initial)

        def runner(count: int, seed: int, core=system.gillespie, sparse=sparse) -> np.ndarray:
            steps, seeds = OUTPUT_TIMES - 1, range(seed << 32, (seed << 32) + count)
            runs = (
                core.run(workload.t_end, steps, params={}, seed=s, sparse=sparse) for s in seeds
            )
            return np.array([paths[first] for _, paths in runs])

        yield runner


def rebop_api(workload: Workload) -> Setups:
    first = next(iter(workload.initial))
    for system, sparse in _rebop_systems(workload):

        def runner(count: int, seed: int, system=system, sparse=sparse) -> np.ndarray:
            options = {"rng": np.random.default_rng(seed), "sparse": sparse}
            arguments = workload.initial, workload.t_end, OUTPUT_TIMES - 1
            return np.array([system.run(*arguments, **options)[first] for _ in range(count)])

        yield runner


def bngsim_ssa(workload: Workload) -> Setups:
    import bngsim

    with tempfile.TemporaryDirectory() as folder:
        # Its own format, from which it recognises mass action and can compile the rates.
        (path := Path(folder, "workload.net")).write_text(_net(workload))
        models = [bngsim.Model.from_net(str(path)) for _ in range(2)]
    for model, codegen in zip(models, (None, False), strict=True):
        simulator = bngsim.Simulator(model, method="ssa", codegen=codegen)

        def runner(count: int, seed: int, simulator=simulator, model=model) -> np.ndarray:
            model.reset()
            runs = simulator.run_replicates(
                count, (0.0, workload.t_end), OUTPUT_TIMES, seed=seed << 20
            )
            return np.array([run.species[:, 0] for run in runs])

        yield runner


def roadrunner_ssa(workload: Workload) -> Setups:
    import roadrunner

    for text in _sbml_forms(workload):
        simulator = roadrunner.RoadRunner(text)
        simulator.setIntegrator("gillespie")
        simulator.integrator.variable_step_size = False
        simulator.integrator.max_output_rows = 10**9

        def runner(count: int, seed: int, simulator=simulator) -> np.ndarray:
            simulator.integrator.seed, paths = seed, []
            for _ in range(count):
                simulator.reset()
                paths.append(np.array(simulator.simulate(0, workload.t_end, OUTPUT_TIMES))[:, 1])
            return np.array(paths)

        yield runner


def gillespy2_cpp(workload: Workload) -> Setups:
    import gillespy2

    # It builds with the scons on the path.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    first = next(iter(workload.initial))
    kind = gillespy2.TauLeapingCSolver if workload.method == "tau-leap" else gillespy2.SSACSolver
    for flows in _forms(workload):
        model = gillespy2.Model(name="workload")
        model.add_species(
            [
                gillespy2.Species(name=n, initial_value=x, mode="discrete")
                for n, x in workload.initial.items()
            ]
        )
        for index, (sources, targets, rate) in enumerate(flows):
            sides = ({name: side.count(name) for name in side} for side in (sources, targets))
            model.add_reaction(gillespy2.Reaction(f"step{index}", *sides, propensity_function=rate))
        model.timespan(np.linspace(0, workload.t_end, OUTPUT_TIMES))
        solver = kind(model=model, variable=False)

        def runner(count: int, seed: int, solver=solver) -> np.ndarray:
            return np.array(
                [run[first] for run in solver.run(number_of_trajectories=count, seed=seed)]
            )

        yield runner


EXACT_PEERS = {
    "rebop core": rebop_core,
    "rebop": rebop_api,
    "bngsim": bngsim_ssa,
    "libRoadRunner": roadrunner_ssa,
    "GillesPy2 C++": gillespy2_cpp,
}
LEAPING_PEERS = {"GillesPy2 C++": gillespy2_cpp}


def _forms(workload: Workload) -> list[list[tuple[tuple[str, ...], tuple[str, ...], str]]]:
    """As mass action and, where that makes far fewer reactions, with summed rates."""
    mass_action = [(r.reactants, r.products, r.rate) for r in workload.reactions]
    return [mass_action, workload.flows][: 1 + (2 * len(workload.flows) < len(mass_action))]


def _rebop_systems(workload: Workload) -> Iterator[tuple[object, bool]]:
    import rebop

    mass_action = [(r.reactants, r.products, r.constant) for r in workload.reactions]
    for flows in (mass_action, *_forms(workload)[1:]):
        for sparse in (False, True):
            system = rebop.Gillespie()
            for sources, targets, rate in flows:
                system.add_reaction(rate, list(sources), list(targets))
            yield system, sparse


def _net(workload: Workload) -> str:
    number = {name: str(index) for index, name in enumerate(workload.initial, 1)}
    reactions = list(enumerate(workload.reactions, 1))
    sections = {
        "parameters": [f"{k} k{k} {reaction.constant!r}" for k, reaction in reactions],
        "species": [f"{number[name]} {name}() {count}" for name, count in workload.initial.items()],
        "reactions": [
            " ".join(
                [
                    str(k),
                    *(",".join(map(number.get, side)) or "0" for side in (r.reactants, r.products)),
                    f"k{k}",
                ]
            )
            for k, r in reactions
        ],
    }
    return "".join(
        "\n".join([f"begin {name}", *lines, f"end {name}\n"]) for name, lines in sections.items()
    )


def _sbml_forms(workload: Workload) -> Iterator[str]:
    import libsbml

    for flows in _forms(workload):
        document = libsbml.SBMLDocument(2, 4)
        model = document.createModel()
        compartment = model.createCompartment()
        compartment.setId("space")
        compartment.setSize(1)
        for name, amount in workload.initial.items():
            species = model.createSpecies()
            species.setId(name)
            species.setCompartment("space")
            species.setInitialAmount(amount)
            species.setHasOnlySubstanceUnits(True)
        for index, (sources, targets, rate) in enumerate(flows):
            reaction = model.createReaction()
            reaction.setId(f"step{index}")
            reaction.setReversible(False)
            for create, side in (
                (reaction.createReactant, sources),
                (reaction.createProduct, targets),
            ):
                for name in dict.fromkeys(side):
                    reference = create()
                    reference.setSpecies(name)
                    reference.setStoichiometry(side.count(name))
            for name in workload.initial.keys() & set(rate.replace(")", " ").split()) - {
                *sources,
                *targets,
            }:
                reaction.createModifier().setSpecies(name)
            reaction.createKineticLaw().setMath(libsbml.parseL3Formula(rate))
        yield libsbml.writeSBMLToString(document)
