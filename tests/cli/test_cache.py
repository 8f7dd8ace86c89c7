"""The compilation cache mends itself, stays small, and never gets in the way."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from degjax.cli import cache

linux = pytest.mark.skipif(sys.platform != "linux", reason="moves the cache with XDG_CACHE_HOME")

# Prints whether anything had to be compiled, and then any warning that the ranking took for its own.
RUN = """
import jax
import degjax as dj
from degjax.cli import cache, console

events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
warnings = console.Warnings()
with warnings.shown(), cache.persistent(), warnings.during("fit"):
    for name in ("sin", "cos", "exp"):
        getattr(jax.numpy, name)(1.0)
    data = dj.read({"unit": 1, "time": range(9), "value": [0, 1, 3, 4, 6, 7, 9, 10, 13]})
    note = dj.compare([dj.Wiener().fix({"drift": 1, "sigma": 1})], data)["note"].iloc[0]
print(any(event.endswith("cache_misses") for event in events), "cache" in note)
"""


def compiles(home):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    settings = {"XDG_CACHE_HOME": str(home), "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", RUN], env=kept | settings, capture_output=True, text=True)
    assert (done.stderr, done.stdout.split()[1]) == ("", "False")
    return done.stdout.startswith("True")


@linux
def test_damaged_entries_are_written_again_by_the_run_that_meets_them(tmp_path):
    assert compiles(tmp_path)
    damage = {"jit_sin": b"", "jit_cos": b"overwritten"}
    for entry in tmp_path.glob("degjax/jax/*-cache"):
        entry.write_bytes(damage.get(entry.name.partition("-")[0], entry.read_bytes()[:-20]))
    assert compiles(tmp_path)
    assert not compiles(tmp_path)


@linux
def test_a_folder_that_cannot_be_made_is_passed_over_in_silence(tmp_path):
    (home := tmp_path / "cache").write_text("Permissions would not stop root, but a file in its place does.")
    compiles(home)
    assert list(tmp_path.iterdir()) == [home]


@pytest.fixture
def folder(tmp_path):
    """Entries of 100 bytes, with the times at which each was read and written."""
    for name, times in {
        "a-cache": (9, 1),
        "b-cache": (2, 2),
        "c-cache": (3, 3),
        "d-cache": (0, 4),
        "notes": (0, 0),
    }.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, times)
    return tmp_path


def test_the_least_recently_used_entries_go_first(folder):
    cache.trim(folder, 400)
    assert len(os.listdir(folder)) == 5
    cache.trim(folder, 299)
    assert sorted(os.listdir(folder)) == ["a-cache", "d-cache", "notes"]


@pytest.mark.parametrize("fault", [PermissionError, FileNotFoundError])
def test_an_entry_that_is_read_only_or_taken_by_another_run_stops_nothing(folder, monkeypatch, fault):
    def unlink(path):
        if path.name == "a-cache":
            raise fault
        os.remove(path)

    monkeypatch.setattr(Path, "unlink", unlink)
    cache.trim(folder, 0)
    assert sorted(os.listdir(folder)) == ["a-cache", "notes"]
