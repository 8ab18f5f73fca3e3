import numpy as np
import pytest

from fastrack_gym import delimited
from fastrack_gym.delimited import RowError, find_columns

NAMES = ["time", "x", "y", "cmd_z"]


@pytest.mark.parametrize("seed", range(60))
def test_random_layouts_give_their_numbers_and_lines(monkeypatch, seed):
    """Chunks are made small, so that regular and irregular ones alternate."""
    monkeypatch.setattr(delimited, "_CHUNK", 80)
    rng = np.random.default_rng(seed)
    separator = [",", ";", "\t", " ", "|", ", "][seed % 6]
    values, order = rng.normal(0, 100, (40, 4)).round(3), rng.permutation(5)
    comma, quoted = "," not in separator and rng.random() < 0.5, rng.random() < 0.3

    def line(cells):
        return separator.join(f'"{cells[at]}"' if quoted else cells[at] for at in order)

    header = line(["Time(s)", "X", "y", "Cmd-Z", "note"])
    text, numbers = ["Flight 3 of 4", "", rng.choice(["", "# ", "//"]) + header], []
    for row in values:
        text += [str(rng.choice(["", "# 1 2 3 4 5", ",,,", header]))] * (rng.random() < 0.1)
        text.append(line([*(str(v).replace(".", "," if comma else ".") for v in row), "é"]))
        numbers.append(len(text))
    sheet = find_columns("\n".join(text), NAMES, below_numbers=seed % 4 == 0)
    found, lines = sheet.read([sheet.find(name)[0] for name in NAMES])
    assert np.array_equal(found, values) and lines.tolist() == numbers
    assert sheet.unit(sheet.find("time")[0]) == "s"


@pytest.mark.parametrize("chunk", [1, 1000])
@pytest.mark.parametrize("row", ["1,2,3", "1,2,3,4,5", "1,,3,4", "1,two,3,4", "#N/A,2,3,4"])
def test_a_bad_row_is_named_and_never_passed_over(monkeypatch, chunk, row):
    monkeypatch.setattr(delimited, "_CHUNK", chunk)
    sheet = find_columns(f"time,x,y,cmd_z\n1,2,3,4\n\n{row}\n1,2,3,4\n", NAMES)
    with pytest.raises(RowError, match="row 4"):
        sheet.read(range(4))


def test_gaps_are_nan_and_a_hash_may_be_text():
    sheet = find_columns("note,time,x,y\nrun #1,1,,#N/A\nrun #2,4,5,6\nrun,7", NAMES)
    np.testing.assert_equal(sheet.read([1, 2, 3], gaps=True)[0], [[1, np.nan, np.nan], [4, 5, 6]])
