"""Counting the turns of a kernel's loops, as it is traced for a large card."""

from functools import partial

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

from jaxmort.tracing import own_settings, traced_scale


def traced_for_card(function, rows, options, block, scale=512):
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct((block, *a.shape[1:]), a.dtype), rows)
    with own_settings(), traced_scale(scale):
        return jax.jit(partial(function, **options)).trace(shapes, np.int64(1))


def turns(jaxpr):
    """Of all loops. One of unknown length counts as a single turn."""
    total = 0
    for equation in jaxpr.eqns:
        inner = sum(map(turns, jaxprs_in_params(equation.params)))
        if equation.primitive.name == "scan":
            length, unroll = equation.params["length"], equation.params["unroll"]
            inner = length * inner + -(-length // (unroll or length))
        total += inner + (equation.primitive.name == "while")
    return total


def open_loops(jaxpr):
    """The bodies of the loops of unknown length, for each turn of which the host reads a flag."""
    for equation in jaxpr.eqns:
        if equation.primitive.name == "while":
            yield equation.params["body_jaxpr"].jaxpr
        for inner in jaxprs_in_params(equation.params):
            yield from open_loops(inner)
