"""Imports point one way, and the public names stay what they are."""

import ast
import subprocess
import sys
from pathlib import Path

import jaxmort as jm

PACKAGE = Path(jm.__file__).parent
ORDER = [
    *("errors", "linear", "data", "io", "models", "objectives", "solve", "inference", "fitting"),
    *("lifetable", "verification", "report", "streaming", "cli", "__main__"),
]
# Methods of results that load a later layer when they are called.
CALLS_AHEAD = {"fitting/results.py", "fitting/functionals.py"}


def layers_imported(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, layer, *_ = f"{prefix}{alias.name}.".split(".")
                if top == "jaxmort" and layer in ORDER:
                    yield layer


def test_imports_point_to_earlier_layers():
    wrong = []
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        name, tree = path.relative_to(PACKAGE), ast.parse(path.read_text("utf-8"))
        own = name.parts[0].removesuffix(".py")
        allowed = ("errors", "linear", own) if own == "solve" else ORDER[: ORDER.index(own) + 1]
        nodes = tree.body if name.as_posix() in CALLS_AHEAD else ast.walk(tree)
        wrong += [f"{name} -> {layer}" for layer in layers_imported(nodes) if layer not in allowed]
    assert wrong == []


def test_reading_does_not_import_jax():
    script = "import sys, jaxmort; jaxmort.read('example:denmark'); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_every_export_is_a_documented_function_or_class():
    for name in jm.__all__:
        assert callable(getattr(jm, name)), name
        assert getattr(jm, name).__doc__, name
