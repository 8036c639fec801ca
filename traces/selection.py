"""The user's choice of VMs and of a time range."""

import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .durations import parse_date, parse_duration
from .errors import TraceError, suggest, whole_number


def choose_vms(choice: object, names: Sequence[str]) -> list[int]:
    """The positions of a count of VMs, a range such as "10:20", or a list of names or positions."""
    choice = _parse_choice(choice) if isinstance(choice, str) else choice
    if choice is None:
        return list(range(len(names)))
    if isinstance(choice, numbers.Real):
        choice = slice(whole_number("vms", choice, 1))
    if isinstance(choice, slice):
        if (choice.stop or 0) > len(names):
            raise TraceError(f"vms asks for {choice.stop:,} VMs, but there are {len(names):,}.")
        span = range(len(names))[choice]
        if not span:
            raise TraceError(f"vms chooses none of the {len(names):,} VMs.")
        return list(span)
    if not isinstance(choice, Iterable):
        raise TraceError(f'vms must be a count, a range such as "10:20" or a list: {choice!r}.')
    positions = {name: position for position, name in enumerate(names)}
    # VMs that go by numbers, as files often do, are chosen by those rather than by position.
    by_number = all(name.isdecimal() for name in names) and not isinstance(choice, range)
    chosen = [_position(str(vm) if by_number else vm, positions, len(names)) for vm in choice]
    if not chosen or len(set(chosen)) < len(chosen):
        raise TraceError("vms must choose at least one VM, and each only once.")
    return chosen


def _parse_choice(text: str) -> object:
    if text.strip().isdecimal():
        return int(text)
    match = re.fullmatch(r" *(\d*):(\d*) *", text)
    if match:
        return slice(int(match[1] or 0), int(match[2]) if match[2] else None)
    return [name.strip() for name in text.split(",") if name.strip()]


def _position(vm: object, positions: dict[str, int], n_vms: int) -> int:
    if isinstance(vm, str):
        if vm not in positions:
            raise TraceError(f"vms: there is no VM called {vm!r}. {suggest(vm, positions)}")
        return positions[vm]
    position = whole_number("A position in vms", vm, 0)
    if position >= n_vms:
        raise TraceError(f"vms: there is no VM {position}; positions end at {n_vms - 1}.")
    return position


@dataclass(frozen=True)
class TimeRange:
    """From `start` up to, but without, `end`. Each is given as a slot or as a date."""

    start_slot: int | None = None
    end_slot: int | None = None
    start_date: int | None = None
    end_date: int | None = None

    @classmethod
    def parse(cls, start: object, end: object, slot: int) -> "TimeRange":
        start_slot, start_date = _parse_bound("start", start, slot)
        end_slot, end_date = _parse_bound("end", end, slot)
        return cls(start_slot, end_slot, start_date, end_date)

    @property
    def has_dates(self) -> bool:
        return (self.start_date, self.end_date) != (None, None)

    def slots(self, n_slots: int) -> range:
        chosen = range(self.start_slot or 0, n_slots if self.end_slot is None else self.end_slot)
        if not chosen or chosen.stop > n_slots:
            raise TraceError(
                f"start and end ask for slots {chosen.start:,} to {chosen.stop:,}, but the trace "
                f"has slots 0 to {n_slots:,}, and start must come before end."
            )
        return chosen


def _parse_bound(name: str, value: object, slot: int) -> tuple[int | None, int | None]:
    if value is None:
        return None, None
    if isinstance(value, numbers.Real) or str(value).isdecimal():
        return whole_number(name, int(value) if isinstance(value, str) else value, 0), None
    duration = parse_duration(value)
    if duration is not None:
        return (duration // slot if name == "start" else -(-duration // slot)), None
    date = parse_date(value)
    if date is not None:
        return None, date
    raise TraceError(
        f'{name} must be a slot number, a time from the beginning such as "36h" or a date such '
        f'as "2024-03-01 12:00", not {value!r}.'
    )
