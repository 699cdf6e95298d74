import ast
from pathlib import Path

import pytest

import stochepi

PACKAGE = Path(stochepi.__file__).parent
# Each may import only itself and those before it.
LAYERS = [
    *("errors", "limits", "files", "expressions", "model", "engines", "theory", "formats"),
    *("scenario", "ensemble", "findings", "presentation", "api", "cli", "__main__"),
]
# The imports that still point the other way.
AGAINST = {"theory": {"scenario"}, "findings": {"presentation"}}


def imports(layer):
    paths = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would hide its layer"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_module_has_a_layer():
    found = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert found == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    used = {name.split(".")[1] for name in imports(layer) if name.startswith("stochepi.")}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1]) | AGAINST.get(layer, set())


def test_the_model_needs_no_compiler_and_no_files():
    assert not {name.split(".")[0] for name in imports("model")} & {
        "numba",
        "pathlib",
        "os",
        "xarray",
    }
