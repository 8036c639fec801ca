"""How the named real traces are put together from their published files."""

import tarfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from .arrays import Floats

N_VMS, N_DAYS = 1000, 7
Days = dict[str, dict[str, bytes]]


def read_days(archive: Path) -> Days:
    days: Days = defaultdict(dict)
    with tarfile.open(archive, "r|gz") as tar:
        for member in tar:
            if file := tar.extractfile(member):
                day, name = member.name.split("/")[-2:]
                days[day][name] = file.read()
    return days


def planetlab_day(files: dict[str, bytes], names: list[str]) -> Floats:
    return np.array([files[name].split() for name in names], dtype=float).T


def planetlab(days: Days) -> Floats:
    columns = [""] * N_VMS
    blocks = []
    for day in [day for day in sorted(days) if len(days[day]) >= N_VMS][:N_DAYS]:
        unused = iter(sorted(days[day].keys() - set(columns)))
        columns = [name if name in days[day] else next(unused) for name in columns]
        blocks.append(planetlab_day(days[day], columns))
    return np.vstack(blocks)


def google(days: Days) -> Floats:
    (files,) = days.values()
    cpu = {name: np.array(text.split()[::2], dtype=float) for name, text in files.items()}
    jobs = sorted({int(name.split("_")[1]) for name in files})
    weeks = [
        [f"vm_{job}_{(first + day) % 10 + 1}" for day in range(N_DAYS)]
        for first in range(10)
        for job in jobs
    ]
    whole = [week for week in weeks if all(name in cpu for name in week)][:N_VMS]
    return np.array([np.concatenate([cpu[name] for name in week]) for week in whole]).T
