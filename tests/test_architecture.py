import ast
from pathlib import Path

import pytest

import stochepi
from stochepi.presentation.words.notes import TEXTS
from stochepi.theory.notes import Kind

PACKAGE = Path(stochepi.__file__).parent
# Each may import only itself and those before it.
LAYERS = [
    *("errors", "limits", "files", "expressions", "model", "engines", "theory", "formats"),
    *("scenario", "ensemble", "inference", "findings", "presentation", "api", "cli", "__main__"),
]
MOST_FILES = 14


def trees(layer):
    paths = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    return [ast.parse(path.read_bytes()) for path in paths]


def imports(layer):
    for node in (node for tree in trees(layer) for node in ast.walk(tree)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would hide its layer"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def texts(node):
    """All strings but docstrings and the messages of errors."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not isinstance(node, ast.Raise) and not isinstance(
        getattr(node, "value", 0), ast.Constant
    ):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)
    elif isinstance(node, ast.Assign | ast.Return):
        yield from texts(node.value)


def test_every_module_has_a_layer():
    found = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert found == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    used = {name.split(".")[1] for name in imports(layer) if name.startswith("stochepi.")}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("layer", ["expressions", "model"])
def test_the_model_needs_no_compiler_and_no_files(layer):
    libraries = {name.split(".")[0] for name in imports(layer)}
    assert not libraries & {"numba", "pathlib", "os", "xarray"}


@pytest.mark.parametrize("layer", ["theory", "findings"])
def test_what_computes_has_no_sentences(layer):
    found = [text for tree in trees(layer) for text in texts(tree)]
    assert found and [text for text in found if text.endswith(".") and " " in text] == []


def test_presentation_computes_nothing():
    """Of the engines, theory and statistics it may name the classes of results, and no more."""
    solvers = ("stochepi.engines", "stochepi.theory", "stochepi.ensemble.intervals")
    used = [name for name in imports("presentation") if name.startswith(solvers)]
    assert used and [name for name in used if not name.split(".")[-1][0].isupper()] == []


def test_every_kind_of_note_has_its_text():
    assert set(TEXTS) == {kind for family in Kind.__subclasses__() for kind in family}


def test_no_folder_is_crowded():
    sizes = {folder: len(list(folder.glob("[!_]*.py"))) for folder in PACKAGE.glob("**")}
    assert [folder.name for folder, size in sizes.items() if size > MOST_FILES] == []
