import pytest

from torchkaufs._core.files import all_or_none, atomic_path


def test_a_failure_that_is_caught_among_several_files_moves_nothing_of_its_own(tmp_path):
    def write_half():
        with atomic_path(tmp_path / "old") as temporary:
            temporary.write_text("half")
            raise OSError("full")

    (tmp_path / "old").write_text("old")
    with all_or_none():
        with pytest.raises(OSError, match="full"):
            write_half()
        with atomic_path(tmp_path / "new") as temporary:
            temporary.write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "old": "old",
        "new": "new",
    }
