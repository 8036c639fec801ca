"""Small made-up tables, in which the VMs ash and elm have known demand."""

import ast
import re
import shlex

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from madvm_env.experiments.inputs.options import parse_options
from madvm_env.traces import TraceError, load

DEMAND = {"ash": [0.1, 0.3, 0.2, 0.4], "elm": [0.7, 0.5, 0.8, 0.6]}
START = 1_710_316_800


def stamp(slot, shift=0):
    return pd.Timestamp(START + 600 * slot + shift, unit="s").isoformat(" ")


def wide(header, row, shift=0):
    """In ``row``, {ash} is cores and {ASH} percent."""
    slots = [{vm: each[slot] for vm, each in DEMAND.items()} for slot in range(4)]
    rows = (row.format(**x, **{vm.upper(): round(100 * x[vm]) for vm in x}) for x in slots)
    return f"time,{header}\n" + "".join(f"{stamp(n, shift)},{row}\n" for n, row in enumerate(rows))


def long(header, row):
    def line(slot, number, vm):
        x = DEMAND[vm][slot]
        fields = {"vm": vm, "n": number, "x": x, "pct": round(100 * x), "size": 4 * number}
        return row.format(t=stamp(slot), slot=slot, jittered=stamp(slot, 7 * number), **fields)

    rows = (line(slot, n, vm) for slot in range(4) for n, vm in enumerate(DEMAND, 1))
    return "\n".join([header, *rows, ""])


def check(trace, names=("ash", "elm")):
    assert trace.vm_names == tuple(names)
    assert_allclose(trace.demand.T, list(DEMAND.values())[: len(names)])


def answers(source, **options):
    """The options that a question offers. Its two spellings of each must agree."""
    with pytest.raises(TraceError, match="Choose one") as raised:
        load(source, **options)
    found = []
    for python, flags in re.findall(
        r"^ +(.*)   or   --trace-options (.*)", str(raised.value), re.M
    ):
        call = ast.parse(f"load({python})", mode="eval").body
        found.append({each.arg: ast.literal_eval(each.value) for each in call.keywords})
        typed = parse_options(shlex.split(flags))
        assert typed == options | found[-1]
    return found
