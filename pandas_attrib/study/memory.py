"""Refusing a matrix of covariates, or a frame, that would not fit in memory, before it is made.

Two things are checked: that the system will reserve the memory, and that a Linux control group,
such as a container's, has room for it. Neither promises that the memory will be there when it is
used, since other processes can take it.
"""

import math
import mmap
import re
from contextlib import suppress
from pathlib import Path

from pandas_attrib.errors import DataError

# 4 GB of float64. It is a judgement of what a workstation can hold several copies of.
_MOST_CELLS = 500_000_000
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUP_ROOT = Path("/sys/fs/cgroup")
# For versions 2 and 1 of control groups: the controller, the file with the limit, and the entries
# of memory.stat that cannot be reclaimed: private memory, and shared memory such as /dev/shm.
_LAYOUTS = (
    ("", "memory.max", "anon|shmem"),
    ("memory", "memory.limit_in_bytes", "total_rss|total_shmem"),
)


def check_size(n_rows: int, n_columns: int, copies: float) -> None:
    """Refuse a matrix past the limit, or if there is no memory for so many copies of it.

    Each caller's `copies` is its measured peak memory over the matrix's size, rounded up.
    """
    size = f"{n_columns:,} for {n_rows:,} rows"
    if n_rows * n_columns > _MOST_CELLS:
        raise too_many_columns(f"{size}, and the limit is {_MOST_CELLS:,} rows times columns")
    needed = int(copies * 8 * n_rows * n_columns)
    if not has_room(needed):
        raise DataError(
            f"The covariates' columns, {size}, need {needed / 1e9:.1f} GB, more than is available. "
            "Allow the process more memory, or use fewer columns: each category takes one."
        )


def has_room(n_bytes: int) -> bool:
    return n_bytes <= _room_in_control_group() and _can_reserve(n_bytes)


def too_many_columns(count: str) -> DataError:
    return DataError(
        f"The covariates make too many columns: {count}. Each category takes one. Drop any "
        "covariate that is an id; otherwise group its values or, in match, name it in exact=."
    )


def _can_reserve(n_bytes: int) -> bool:
    # Address space that is never written to costs nothing. This sees ulimit -v and the total RAM.
    try:
        mmap.mmap(-1, n_bytes + 1).close()
    except (OSError, OverflowError):
        return False
    return True


def _room_in_control_group() -> float:
    """The fewest bytes left under the limit of this process's group, or of any group above it."""
    room = math.inf
    for controller, limit_file, in_use in _LAYOUTS:
        own = re.search(rf"(?m)^\d+:{controller}:/(.*)", _text_of(_OWN_GROUPS))
        group = Path(own[1] if own else "")
        for folder in (_GROUP_ROOT / controller / each for each in (group, *group.parents)):
            if (limit := _text_of(folder / limit_file).strip()).isdigit():
                used = re.findall(rf"(?m)^(?:{in_use}) (\d+)", _text_of(folder / "memory.stat"))
                room = min(room, int(limit) - sum(map(int, used)))
    return room


def _text_of(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace")
    return ""
