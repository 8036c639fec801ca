"""A bar for each host, with its VMs, on a canvas whose size never changes."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from ..arrays import Ints, Records
from ..model.cost import excess_memory, is_overloaded
from ..model.state import State, placed_vms

_SIZE = 800, 400
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 784, 64, 352  # of the bars
_HIGHEST = 1.5  # the load at the top, in capacities
_LOAD, _OVERLOAD, _NO_MEMORY, _FREE, _INK = "#0072B2", "#D55E00", "#332288", "#E4EEF6", "#222222"
_ASLEEP = "#999999"
_DOWN = "#555555"
_ANNOUNCED = "#E69F00"
_LEAST_COLUMNS = 8


def as_image(
    hosts: Records, usage: Records, state: State, title: str, among: Ints, caption: str
) -> NDArray[np.uint8]:
    """Draw the hosts ``among``, with ``title`` above them and ``caption`` below."""
    pen = ImageDraw.Draw(image := Image.new("RGB", _SIZE, "white"))
    shares = usage["load"] / hosts["cores"]
    per_bar = max(-(-len(among) // (_RIGHT - _LEFT)), 1)
    groups = (among[first : first + per_bar] for first in range(0, len(among), per_bar))
    shown = [int(each[shares[each].argmax()]) for each in groups]
    # Bars keep their width while a few hosts wake or sleep.
    columns = _LEAST_COLUMNS * max(-(-len(shown) // _LEAST_COLUMNS), 1)
    width, placed = (_RIGHT - _LEFT) / columns, placed_vms(state)
    is_down = (state.down_in == 0) & (usage["vms"] == 0)
    is_announced = (state.down_in >= 0) & ~is_down
    for column, host in enumerate(shown):
        left = _LEFT + column * width
        right = left + max(0.85 * width - 1, 0)
        if usage[host]["vms"]:
            pen.rectangle((left, _y(1), right, _BOTTOM), _FREE)
            colour = _OVERLOAD if is_overloaded(hosts[host], usage[host]["load"]) else _LOAD
            pen.rectangle((left, _y(shares[host]), right, _BOTTOM), colour)
        elif is_down[host]:
            pen.rectangle((left, _y(1), right, _BOTTOM), _DOWN)
        else:
            pen.rectangle((left, _BOTTOM - 3, right, _BOTTOM), _ASLEEP)
        if is_announced[host]:
            pen.rectangle((left, _TOP, right, _TOP + 6), _ANNOUNCED)
        if excess_memory(hosts[host], usage[host]):
            pen.rectangle((left, _BOTTOM + 2, right, _BOTTOM + 6), _NO_MEMORY)
        if width >= 6:
            loads = state.demand[placed & (state.placement == host)] / hosts[host]["cores"]
            for top in loads.cumsum()[:-1][loads[:-1] > 0.015]:
                pen.line((left, _y(top), right, _y(top)), "white")
        if column % -(-columns // 16) == 0:
            pen.text(((left + right) / 2, _BOTTOM + 9), str(host), _INK, _font(12), "mt")
    legend = {_LOAD: "load, a piece for each VM", _FREE: "free capacity", _OVERLOAD: "overloaded"}
    legend |= {_NO_MEMORY: "short of memory"} if hosts[0]["shares_memory"] else {}
    if ((usage["vms"] == 0) & ~is_down)[among].any():
        legend[_ASLEEP] = "asleep"
    if is_announced[among].any():
        legend[_ANNOUNCED] = "announced"
    if is_down[among].any():
        legend[_DOWN] = "down"
    _label(pen, title, caption + f"; each bar is the fullest of {per_bar}" * (per_bar > 1), legend)
    return np.array(image)


def _label(pen: ImageDraw.ImageDraw, title: str, caption: str, legend: dict[str, str]) -> None:
    pen.text((_LEFT, 10), title, _INK, _font(17))
    for share in (0.0, 0.5, 1.0, _HIGHEST):
        pen.text((_LEFT - 6, _y(share)), f"{share:.0%}", _INK, _font(12), "rm")
    pen.line((_LEFT, _y(1), _RIGHT, _y(1)), _INK)
    pen.text(((_LEFT + _RIGHT) / 2, _BOTTOM + 27), caption, _INK, _font(13), "mt")
    left = float(_LEFT)
    for colour, text in legend.items():
        pen.rectangle((left, 39, left + 9, 48), colour)
        pen.text((left + 15, 44), text, _INK, _font(13), "lm")
        left += 28 + pen.textlength(text, _font(13))


def _y(share: float) -> float:
    return _BOTTOM - (_BOTTOM - _TOP) * min(share / _HIGHEST, 1.0)


@functools.cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size)
