"""The folder of compiled programs: its entries, its bound and its switches."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from dhjax.core import store
from dhjax.core.store import Store, open_store


@pytest.mark.parametrize("damage", [lambda x: x[:-1], lambda x: x[:-1] + b"?", lambda x: b""])
def test_a_damaged_entry_is_a_miss(tmp_path, damage):
    entries = Store(tmp_path)
    entries.write("key", b"program")
    assert entries.read("key") == b"program"
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert entries.read("key") is None


def test_an_entry_under_another_name_is_a_miss(tmp_path):
    Store(tmp_path).write("one", b"program")
    (tmp_path / "one.program").rename(tmp_path / "two.program")
    assert Store(tmp_path).read("two") is None


def test_a_folder_that_has_gone_is_a_miss(tmp_path):
    entries = Store(tmp_path / "gone")
    entries.write("key", b"program")
    assert entries.read("key") is None


def test_the_least_recently_used_entry_goes_first_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    entries = Store(tmp_path)
    (tmp_path / "notes.txt").write_bytes(bytes(5000))
    for age, key in enumerate("abc"):
        entries.write(key, bytes(1000))
        os.utime(tmp_path / f"{key}.program", (age, age))
    entries.read("a")
    entries.write("d", bytes(1000))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["a", "c", "d", "notes"]


def test_a_reader_sees_whole_entries_while_others_write(tmp_path):
    entries, contents = Store(tmp_path), [bytes([n]) * 100_000 for n in range(4)]

    def write_and_read(content):
        entries.write("key", content)
        return entries.read("key")

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(write_and_read, contents * 10)) <= set(contents)


@pytest.mark.parametrize(("value", "is_on"), [("1", False), ("true", False), ("0", True)])
def test_the_variable_switches_the_store_off(tmp_path, monkeypatch, value, is_on):
    monkeypatch.setenv("DHJAX_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("DHJAX_NO_CACHE", value)
    assert (open_store() is not None, (tmp_path / "compiled").exists()) == (is_on, is_on)


@pytest.mark.skipif(os.name != "posix", reason="checks Unix permissions")
def test_a_folder_that_is_shared_or_cannot_be_made_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("DHJAX_CACHE_DIR", str(tmp_path))
    store.private_folder().chmod(0o770)
    assert open_store() is None
    (tmp_path / "file").touch()
    monkeypatch.setenv("DHJAX_CACHE_DIR", str(tmp_path / "file"))
    assert open_store() is None
