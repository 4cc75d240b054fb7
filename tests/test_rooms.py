"""Imports point down the list of rooms only, and each kind of knowledge stays in its room."""

import ast
import re
from pathlib import Path

import pytest

import pyproximal_lpvar as lp

ROOT = Path(lp.__file__).parent
ROOMS = [
    {"_migrations"},
    {"dropin", "restoration"},
    {"tuning"},
    {"datasets", "exponents", "noise", "operators"},
    {"optimization"},
    {"optimization._loop"},
    {"optimization._methods"},
    {"optimization._problem"},
    {"bregman", "proximal", "space"},
    {"_upstream"},
    {"_arrays"},
    {"_numerics"},
]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def floor(module):
    """How far down the list a module lies. The package's top is above all."""
    within = [k for k, names in enumerate(ROOMS) for n in names if f"{module}.".startswith(f"{n}.")]
    return max(within, default=-1)


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def upward(module, source):
    own = [name for name in imports(source) if name.split(".")[0] == "pyproximal_lpvar"]
    return [name for name in own if floor(name.partition(".")[2]) < floor(module)]


@pytest.mark.parametrize("module", sorted(SOURCES))
def test_imports_point_down(module):
    assert floor(module) >= 0, "give it a room"
    assert not upward(module, SOURCES[module])


def test_an_import_that_points_up_is_found():
    assert upward("_arrays.checks", "from pyproximal_lpvar.optimization import primal")
    assert upward("optimization._methods.metric", "import pyproximal_lpvar")


def test_the_loop_knows_no_method_by_name():
    sources = [text for name, text in SOURCES.items() if name.startswith("optimization._loop")]
    known = {name for text in sources for name in imports(text) if "._methods." in name}
    assert known == {"pyproximal_lpvar.optimization._methods.method.Method"}


def test_one_module_speaks_to_mpi():
    speakers = [
        n
        for n, text in SOURCES.items()
        if re.search(r"\._mpi\b|base_comm|local_array\b(?!\")", text)
    ]
    assert speakers == ["_arrays.ranks"]
