"""Running out of memory ends in a refusal that says what to do."""

import numpy as np
import pytest

from pandas_attrib import DataError, datasets
from pandas_attrib.errors import RefusesOutOfMemory
from pandas_attrib.study import memory
from pandas_attrib.study.formulas import roles

GB = 10**9


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    """A function that lays out mock files of control groups."""
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_can_reserve", lambda n_bytes: True)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    "files",
    [
        {"own": "0::/", "memory.max": GB},
        {"own": "0::/job/step", "job/step/memory.max": "max", "job/memory.max": GB},
        {"own": "0::/job", "job/memory.max": 3 * GB, "job/memory.stat": f"file 7\nanon {2 * GB}"},
        {"own": "0::/", "memory.max": 3 * GB, "memory.stat": f"anon {GB}\nshmem {GB}\nshmem_thp 9"},
        {
            "own": "4:memory:/",
            "memory/memory.limit_in_bytes": 3 * GB,
            "memory/memory.stat": f"shmem {GB}\ntotal_rss {GB}\ntotal_shmem {GB}",
        },
        {"own": "5:cpu:/a\n4:memory:/b", "memory/b/memory.limit_in_bytes": GB},
        # A container may see its own group at the root, under the host's name for it.
        {"own": "4:memory:/docker/c0ffee", "memory/memory.limit_in_bytes": GB},
    ],
)
def test_the_limit_of_a_control_group_is_respected(control_groups, files):
    control_groups(files)
    memory.check_size(1_000_000, 60, copies=2)
    with pytest.raises(DataError, match=r"need 1\.1 GB, more than is available"):
        memory.check_size(1_000_000, 70, copies=2)


@pytest.mark.parametrize("files", [{}, {"own": "0::/", "memory.max": "max"}, {"own": "garbled"}])
def test_no_limit_is_invented(control_groups, files):
    control_groups(files)
    assert memory._room_in_control_group() == np.inf


def exhausted(*args, **kwargs):
    raise MemoryError("Unable to allocate 8 GiB")


@pytest.mark.parametrize("method", ["effect", "additive", "odds_ratio", "sets", "match", "balance"])
def test_a_memory_error_under_any_method_is_a_refusal(method, monkeypatch):
    monkeypatch.setattr(roles, "_uses_formula", exhausted)
    with pytest.raises(DataError, match=f"{method} needs more memory.*8 GiB") as refusal:
        getattr(datasets.load("pylori").attrib, method)("mi ~ seropositive | pair")
    assert refusal.value.__context__ is None


def test_a_memory_error_in_a_formula_is_not_blamed_on_the_term():
    with pytest.raises(DataError, match="effect needs more memory"):
        datasets.load("pylori").attrib.effect("exhausted(mi) ~ seropositive | pair")


def test_properties_are_guarded_too():
    class Lazy(RefusesOutOfMemory):
        limit = property(exhausted, doc="The limit.")

    with pytest.raises(DataError, match="more memory"):
        _ = Lazy().limit
