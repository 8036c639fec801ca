"""Typing each option that a question offers, as the question shows it."""

import shlex
import warnings

from madvm_env.experiments.inputs.options import parse_options
from madvm_env.traces import TraceWarning, load
from madvm_env.traces.questions import Question


def outcomes(source, options, depth=0):
    """The traces at the end of every chain of offers. Any other refusal fails the test."""
    assert depth < 6, f"The questions go round in a circle: {options}"
    try:
        with warnings.catch_warnings(action="ignore", category=TraceWarning):
            return [load(source, **options)]
    except Question as question:
        lines = str(question).splitlines()
    offers = [line.partition("--trace-options ")[2] for line in lines if "   or   --" in line]
    assert offers
    traces = []
    for offer in offers:
        traces += outcomes(source, parse_options(shlex.split(offer)), depth + 1)
    return traces


def assert_is_cpu_use(trace):
    texts = list(trace.vm_names or ())
    for note in trace.notes:
        if note.startswith(("Demand:", "Metric:")) and " - " not in note:
            texts.append(note)
    for text in texts:
        name = text.replace("mem-worker", "a kind of machine")
        assert "idle" not in name.lower()
        assert "mem" not in name.lower()
