"""Whether the values are percentages, fractions, cores or millicores."""

from collections.abc import Collection

from ...errors import TraceError, listing
from ...notes import Notes
from ...options import Options
from ...questions import Question, choices
from ..columns.numbers import NumberParser
from ..tables.table import Table
from . import titles
from .formula import Formula
from .interpretation import Interpretation

PER_CORE = {"percent": 100, "fraction": 1, "cores": 1, "millicores": 1000}
_BY_ARITHMETIC = "taken for the arithmetic; give unit= to say so"
_ANSWERS = {
    "percent": "percentages: 100 is one core, or scale= cores",
    "fraction": "fractions: 1 is one core, or scale= cores",
    "cores": "cores",
    "millicores": "thousandths of a core",
}
# CloudWatch's and vSphere's names. Theirs are percentages, but a copy's may not be.
_LIKELY_PERCENT = (
    {"cpu", "utilization"},
    {"cpuutilization"},
    {"average"},
    {"cpu", "usage", "average"},
)


def decide_unit(
    said: Collection[str],
    numbers: NumberParser,
    first: tuple[Table, Interpretation] | None,
    options: Options,
    source: str,
    notes: Notes,
) -> str:
    """The unit, which is noted. `said` has the titles and cells that tell what the values are.

    `first` is the first table of the source, with its meaning.
    """
    formula = first[1].formula if first else None
    if formula and not formula.keeps_the_unit and options.unit is None:
        unit = _unit_of_product(said, formula, numbers, source)
        reason = _BY_ARITHMETIC
    else:
        if first and options.unit is None:
            _ask_about_clock_rates(said, *first)
        unit, reason = _unit(said, numbers, options.unit, source)
    if first and first[1].whole is not None and "above 1" in reason and not options.real_cores:
        _ask_about_shares(*first, notes)
    if options.real_cores:
        notes.add("Unit: percent of each VM's own cores, converted to cores")
        return unit
    scale = options.scale
    full = {"percent": 100, "fraction": 1}.get(unit)
    if full:
        meaning = f"{unit} of {f'{scale:g} cores' if scale else 'one core'}"
    else:
        meaning = f"{unit} times {scale:g}" if scale else unit
    is_doubtful = "above 1" in reason and any("util" in each.lower() for each in said)
    is_doubtful |= reason == _BY_ARITHMETIC and numbers.largest > 1
    notes.add(f"Unit: {meaning} ({reason})", serious=is_doubtful)
    if full and numbers.largest > full:
        text = f"Kept values above {full}, up to {numbers.largest:g}"
        notes.add(text, serious=numbers.largest > 2 * full)
    if unit == "percent" and 0 < numbers.largest <= 1:
        notes.add('No value is above 1%; if they are fractions, give unit="fraction"', serious=True)
    return unit


def _unit(
    said: Collection[str], numbers: NumberParser, given: str | None, source: str
) -> tuple[str, str]:
    declared = {titles.value_unit(each) for each in said}
    if numbers.first_milli:  # those cells are cores by now, as Kubernetes' plain numbers are
        if given not in (None, "cores") and (given != "millicores" or numbers.first_bare):
            raise TraceError(f'{numbers.first_milli} has its own unit. Leave out unit="{given}".')
        if given or not numbers.first_bare or declared <= {None, "cores"}:
            return "cores", "from suffixes such as 250m"
        problem = f"{numbers.first_bare} has no suffix such as m, but other values do."
    elif given:
        if numbers.first_percent and given != "percent":
            raise TraceError(f'{numbers.first_percent} is a percentage, but unit="{given}".')
        return given, "as given"
    elif numbers.first_percent and declared != {"percent"}:
        if not numbers.first_bare:
            return "percent", "from the percent signs"
        problem = f"{numbers.first_bare} has no percent sign, but other values do."
    elif len(declared) == 1 and None not in declared:
        return str(declared.pop()), "as the format or the header says"
    elif declared & {"percent", "millicores"} or (len(declared) > 1 and numbers.largest > 1):
        problem = f"{source} does not name one unit throughout: {listing(map(repr, said))}."
    elif numbers.largest <= 1 and not any(map(_is_likely_not_cores, said)):
        return "cores", 'no value is above 1; give unit="percent" if they are percentages'
    else:
        problem = f"Cannot tell the unit of {source}, whose values go up to {numbers.largest:g}."
    # Signs and suffixes in some cells rule the other units out.
    possible = list(_ANSWERS)
    if numbers.first_milli or numbers.first_percent:
        possible = ["cores"] if numbers.first_milli else ["percent"]
    raise Question(problem, choices("unit", {unit: _ANSWERS[unit] for unit in possible}))


def _unit_of_product(
    said: Collection[str], formula: Formula, numbers: NumberParser, source: str
) -> str:
    """A product or a quotient is in cores, unless percentages or thousandths may be left in it."""
    has_other_unit = any(titles.value_unit(each) in ("percent", "millicores") for each in said)
    constants = {step for step in formula.steps if isinstance(step, float)}
    if (has_other_unit or constants & {100, 1000}) and numbers.largest > 1:
        problem = f"Cannot tell the unit of {formula.text} in {source}, up to {numbers.largest:g}."
        raise Question(problem, choices("unit", _ANSWERS))
    return "cores"


def _ask_about_clock_rates(said: Collection[str], table: Table, meaning: Interpretation) -> None:
    rates = [each for each in said if titles.words(each) & titles.CLOCK_RATE]
    if not rates or any(map(titles.value_unit, said)):
        return
    unit, example = ("GHz", 2.6) if "ghz" in titles.words(rates[0]) else ("MHz", 2600)
    options: dict[str, object] = {"unit": "cores", "scale": float(f"{1 / example:.6g}")}
    first, *others = meaning.values
    if table.title(first) and not (others or meaning.formula):
        options = {"value_column": f"{table.title(first)} / {example}", "unit": "cores"}
    raise Question(
        f"The demand in {table.label} is in {unit}. Divide it by the {unit} of one core.",
        [(f"for cores of {example} {unit}; put in your own", options)],
    )


def _ask_about_shares(table: Table, meaning: Interpretation, notes: Notes) -> None:
    """Values up to 1 may be shares of the cores in another column."""
    assert meaning.whole is not None
    (column,) = meaning.values
    product = f"{table.title(column)} * {table.title(meaning.whole)}"
    says_use = titles.words(table.title(column)) & titles.SURELY_USED
    if says_use or "cores" in meaning.more:  # a use beside a size is most often in cores
        text = f'If the values are shares of a VM\'s cores, give value_column="{product}"'
        notes.add(text, serious=True)
        return
    raise Question(
        f"In {table.label}, {table.describe(column)} is at most 1, and may be a share of the "
        f"cores in {table.describe(meaning.whole)}.",
        [
            ("it is", {"value_column": product, "unit": "cores"}),
            ("it is in cores", {"unit": "cores"}),
        ],
    )


def _is_likely_not_cores(title: str) -> bool:
    found = titles.words(title)
    return found in _LIKELY_PERCENT and not set(title) & set("_ ")
