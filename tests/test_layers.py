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
