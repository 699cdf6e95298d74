"""What the exact step for large models needs to know. Nothing is compiled for the model."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from stochepi.engines.compiled.arrays import Ragged, amounts, ragged
from stochepi.engines.compiled.assembler import Assembler, flat_bounds
from stochepi.engines.compiled.lanes import WIDTH
from stochepi.engines.jumps import layout
from stochepi.engines.jumps.direct.source import sources_to_check
from stochepi.engines.jumps.rejection.kernel import CHANGES_AT_ONCE, Windows
from stochepi.engines.jumps.rows import Rows
from stochepi.engines.jumps.timeline.tables import Schedule
from stochepi.expressions.bounds import Bounds
from stochepi.expressions.simplify import simplified
from stochepi.expressions.tree import TIME, Name, substitute
from stochepi.expressions.values import Array


def window_tables(
    schedule: Schedule, rows: Rows, sums: Iterable[dict[int, float]], leaping: bool
) -> tuple[Windows, Array]:
    """The tables, and a lane that is long enough to hold the windows, the tree and the program.

    `sums` is what each transition adds to further rows.
    """
    point, network = schedule.point, schedule.point.network
    transitions, triggers = len(network.transitions), len(schedule.conditions)
    floors, ceilings, levels, first_register = _tree_layout(3 * rows.count, transitions)

    with_window = {name: rows.of[name] for name in network.compartments}
    with_window[TIME] = layout.LAST_INSTANT
    registers = {**rows.of, TIME: layout.RATE_TIME, "last instant": layout.LAST_INSTANT}
    for name, row in with_window.items():
        registers |= {f"{name} from": row + rows.count, f"{name} to": row + 2 * rows.count}
    box = {name: Bounds(Name(f"{name} from"), Name(f"{name} to"), True) for name in with_window}
    from_now = {TIME: Bounds(Name(TIME), Name("last instant"), True)}

    formulas = simplified([*schedule.rates, *schedule.conditions], point.constants)
    bounds = flat_bounds(formulas, schedule.ranges | box, ())
    exact = simplified(substitute(formulas[:transitions], schedule.parts), point.constants)
    exact += flat_bounds(formulas[transitions:], schedule.ranges | from_now, network.compartments)

    assembler = Assembler([*bounds, *exact], first_register, registers, {})
    bound_registers = np.reshape(assembler.emit(bounds), (-1, 2))
    bounds_end = len(assembler.code)
    exact_registers = assembler.emit(exact)
    results = np.column_stack(
        [
            bound_registers,
            np.concatenate(
                [
                    np.repeat(exact_registers[:transitions], 2).reshape(-1, 2),
                    np.reshape(exact_registers[transitions:], (-1, 2)),
                ]
            ),
        ]
    ).astype(np.uint32)
    program, lane = assembler.program([(assembler.first_instruction, 0, bounds_end)])

    size, uses = len(lane), assembler.uses
    windows = [[row + rows.count, row + 2 * rows.count] for row in range(rows.count)]
    stale = _reach(_marks(windows, size), uses.T.tocsr())
    needs = sources_to_check(formulas[:transitions], network)
    sources = [{rows.of[name]: needed for name, needed in each.items()} for each in needs]
    read_by_leaf = [
        [*ends, *(row + rows.count for row in needed)]
        for ends, needed in zip(bound_registers.tolist(), sources, strict=False)
    ]
    stale_rates = stale @ _marks(read_by_leaf, size).T
    is_count = np.isin(np.arange(rows.count), [rows.of[name] for name in network.compartments])
    unlisted = network.marked(network.unlisted) @ network.sparse_stoichiometry
    totals = {layout.INFECTED: network.infected_change, layout.UNLISTED: unlisted}
    changes = [
        _padded(
            change | summed | {row: gains[place] for row, gains in totals.items() if gains[place]}
        )
        for place, (change, summed) in enumerate(zip(rows.changes, sums, strict=True))
    ]

    # An unwatched row is never outside its window; a watched one starts outside it.
    is_watched = is_count & (
        (stale @ _marks([[*bound_registers.flat]], size).T).toarray()[:, 0]
        | (np.diff(stale_rates.indptr) > 0)
    )
    is_watched[[rows.of[name] for name in schedule.named]] = True
    is_watched[layout.LAST_INSTANT] = True
    lane[rows.count : 3 * rows.count] = np.where(is_watched, np.nan, [[-np.inf], [np.inf]]).ravel()
    return Windows(
        program=program,
        rows=np.uint64(rows.count),
        floors=np.uint64(floors),
        ceilings=np.uint64(ceilings),
        levels=np.array(levels, dtype=np.uint64),
        root=np.uint64(levels[0]),
        variables=np.uint64(rows.variables),
        watched=np.flatnonzero(is_watched).astype(np.uint32),
        spreads=_spreads(stale @ np.diff(uses.indptr) + 8 * np.diff(stale_rates.indptr)),
        stale_code=_marked(stale, assembler.first_instruction),
        stale_rates=_marked(stale_rates),
        results=results,
        exact_code=_marked(_reach(_marks(results[:, 2:], size), uses), assembler.first_instruction),
        inputs=_marked(csr_array(stale_rates.T.multiply(is_count))),
        sources=ragged(sources),
        source_amounts=amounts(sources),
        changes=ragged(changes),
        change_amounts=amounts(changes),
        triggers=np.uint64(triggers),
        counts_down=leaping,
    ), lane


def _spreads(work: Array) -> Array:
    """A wider window is left less often but wastes more proposals, so costly rows get one."""
    return np.asarray(0.25 * work**0.25, dtype=float)  # speed hardly depends on these numbers


def _tree_layout(start: int, leaves: int) -> tuple[int, int, list[int], int]:
    """Where the lower bounds, the upper bounds and each level start, from the root; and the end."""
    sizes = [-(-leaves // WIDTH) * WIDTH]
    while sizes[-1] > WIDTH:
        sizes.append(-(-sizes[-1] // WIDTH**2) * WIDTH)
    # A node reads the totals of a whole block of nodes below it, so each level has room for that.
    room = [WIDTH * above for above in sizes[1:]] + [WIDTH]
    places = np.cumsum([-(-start // WIDTH) * WIDTH, sizes[0], sizes[0], *room]).tolist()
    return places[0], places[1], places[-2:1:-1], places[-1]


def _padded(change: dict[int, float]) -> dict[int, float]:
    """With additions of 0 to rows that have no window, up to a whole number of rounds."""
    idle = (layout.REALIZATION, layout.OUTPUTS_DONE, layout.APPOINTMENTS_KEPT)
    return change | dict.fromkeys(idle[: -len(change) % CHANGES_AT_ONCE], 0.0)


def _marks(registers: Iterable[Iterable[int]], size: int) -> csr_array:
    starts, entries = ragged(list(map(set, registers)))
    return csr_array((np.ones(len(entries), dtype=bool), entries, starts), (len(starts) - 1, size))


def _reach(starts: csr_array, links: csr_array) -> csr_array:
    """For each row of `starts`, all that can be reached from its marks, those included."""
    reached = frontier = starts
    while frontier.nnz:
        frontier = (frontier @ links) > reached
        reached = reached + frontier
    return reached


def _marked(marks: csr_array, first: int = 0) -> Ragged:
    """The marks from column `first` on, in rising order, which is an order to execute them in."""
    kept = csr_array(marks[:, first:])
    kept.eliminate_zeros()
    kept.sort_indices()
    return Ragged(kept.indptr.astype(np.uint32), (kept.indices + first).astype(np.uint32))
