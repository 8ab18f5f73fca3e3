import pytest

from shields.files import atomic, check_writable, read_text


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    (file := tmp_path / "kept.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(file) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert file.read_text() == "old"
    assert list(tmp_path.iterdir()) == [file]


def test_text_reads_the_same_however_it_was_saved(tmp_path, resave):
    assert read_text(resave(tmp_path / "a", "θ = 1\nb\n"[::-1]), 100) == "θ = 1\nb\n"[::-1]


def test_a_code_page_is_refused_rather_than_guessed(tmp_path):
    (file := tmp_path / "a").write_bytes("ok\n10°".encode("cp1252"))
    with pytest.raises(ValueError, match=r"line 2 .* save it as UTF-8"):
        read_text(file, 100)


def test_output_paths_are_checked(tmp_path):
    with pytest.raises(IsADirectoryError):
        check_writable(tmp_path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        check_writable(tmp_path / "no" / "file")
