"""Reading needs no JAX, and the public names are documented. import-linter holds the layers."""

import subprocess
import sys

import jaxmort as jm


def test_reading_does_not_import_jax():
    script = "import sys, jaxmort; jaxmort.read('example:denmark'); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_every_export_is_a_documented_function_or_class():
    for name in jm.__all__:
        assert callable(getattr(jm, name)), name
        assert getattr(jm, name).__doc__, name


def test_fitting_imports_nothing_that_only_other_jobs_need():
    heavy = ("jaxmort.surfaces", "blackjax", "formulaic", "scipy.optimize", "matplotlib")
    code = f"import sys, jaxmort; jaxmort.fit; print([n for n in {heavy} if n in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
