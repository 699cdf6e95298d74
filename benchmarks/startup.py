"""Cold and warm start-up, beside the bare imports: python -m benchmarks.startup"""

import compileall
import tempfile
from functools import partial
from pathlib import Path

import stochepi
from benchmarks.processes import measure
from benchmarks.timing import machine, medians, print_table

LIBRARIES = "numpy, scipy.integrate, numba, xarray, netCDF4, pydantic, typer, rich.console"
DRAWING = "matplotlib.figure, matplotlib.backends.backend_agg"


def main() -> None:
    # pip does this for every package but an editable one, and the environment may forbid it later.
    compileall.compile_dir(Path(stochepi.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        scenario, cache = Path(folder, "sir.toml"), {"STOCHEPI_CACHE_DIR": f"{folder}/cache"}
        python = partial(measure, **cache)
        python("-m", "stochepi", "new", "sir", "-o", scenario)
        run = partial(python, "-m", "stochepi", "run", scenario, "-o", Path(folder, "sir.nc"))
        cold, _, _ = run()
        warm = medians(
            {
                "imports": partial(python, "-c", f"import {LIBRARIES}"),
                "with matplotlib": partial(python, "-c", f"import {LIBRARIES}, {DRAWING}"),
                "run": run,
                "no plot": partial(run, "--no-plot"),
                "help": partial(python, "-m", "stochepi", "--help"),
            }
        )
    rows = [
        ["`stochepi --help`", warm["help"], None],
        ["`stochepi run`, empty cache", cold, warm["with matplotlib"]],
        ["`stochepi run`, warm", warm["run"], warm["with matplotlib"]],
        ["`stochepi run --no-plot`, warm", warm["no plot"], warm["imports"]],
    ]
    cells = [
        [n, f"{s:.2f}", f"{i:.2f}" if i else "", f"{s / i:.2f}" if i else ""] for n, s, i in rows
    ]
    print_table(
        f"Built-in sir; {machine()}", ["Command", "Seconds", "Bare imports", "Ratio"], cells
    )


if __name__ == "__main__":
    main()
