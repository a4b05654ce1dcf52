from pathlib import Path

import pytest

from seqdesign import InputError
from seqdesign.common.files import decode, staged


def test_binary_data_is_named_with_its_line():
    with pytest.raises(InputError, match="x, line 2: this is binary"):
        decode(b"text\n\0\1", "x")


def test_one_stray_byte_does_not_garble_utf8():
    assert decode("tête ".encode() + b"\xb5s", "x") == "tête µs"


def test_a_failure_while_moving_puts_everything_back(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("old")
    move = Path.replace

    def failing(source, target):
        if target == tmp_path / "c":
            raise OSError(28, "No space left on device")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(InputError, match="No space left"), staged(tmp_path) as scratch:
        for name in "abc":
            (scratch / name).write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_folders_made_for_a_failed_run_are_removed(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "a" / "b"):
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_file_in_the_way_of_the_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="Cannot write"), staged(tmp_path / "out"):
        pass
    assert (tmp_path / "out").read_text() == "mine"
