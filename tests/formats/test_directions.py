import numpy as np
import pytest

from seqdesign.common.errors import InputError
from seqdesign.formats.directions import read_directions

VECTORS = np.array([[0.6, 0, -0.8], [0, 1, 0], [-1, 0, 0], [0, 0.28, 0.96]])


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "own.bvec").write_bytes(text.encode(encoding))
    return read_directions(tmp_path / "own.bvec", 5)


def table(rows, separator=" ", end="\n"):
    return "".join(separator.join(f"{value:g}" for value in row) + end for row in rows)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table(VECTORS.T), "utf-8"),
        (table(VECTORS.T, "\t", " \r\n"), "utf-16"),
        ("x,y,z\n" + table(VECTORS, ","), "utf-8-sig"),
        ("# own\n" + table(VECTORS, ";").replace(".", ","), "cp1252"),
        (table(np.c_[[0, 0, 0], VECTORS.T]), "utf-8"),
        ("Gz,Gx,Gy,b\n" + table(np.c_[VECTORS[:, [2, 0, 1]], [1000] * 4], ","), "utf-8"),
        (table(100 * VECTORS), "utf-8"),
    ],
)
def test_rows_or_columns_in_any_spelling(tmp_path, text, encoding):
    np.testing.assert_allclose(read(tmp_path, text, encoding)[0], VECTORS, atol=1e-12)


@pytest.mark.parametrize(
    ("written", "meant", "said"),
    [
        (VECTORS[:3].T, VECTORS[:3], "column"),
        (VECTORS[:3], VECTORS[:3], "row"),
        (np.roll(np.eye(3), 1, 0), np.roll(np.eye(3), 1, 0).T, "column"),
    ],
)
def test_three_by_three_is_fsl_s_unless_only_its_rows_are_directions(
    tmp_path, written, meant, said
):
    directions, note = read(tmp_path, table(written))
    np.testing.assert_allclose(directions, meant)
    assert f"one in each {said}" in note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(np.c_[VECTORS, [1000] * 4]), "4 rows of 4 numbers"),
        (table(np.c_[VECTORS[:3], [1000] * 3]), "may be meant to scale b"),
        (table(VECTORS * [[1], [1], [0.5], [1]]), "from 0.5 to 1 long"),
        (table(np.zeros((3, 2))), "has 0 directions"),
        (table(np.r_[VECTORS, VECTORS]), "Give 1 to 5"),
        ("0 1000 1000 1000\n", "1 row of 4 numbers"),
        ("1 0 0\n0 1\n", "line 2"),
        ("", "no rows of numbers"),
    ],
)
def test_what_is_no_table_of_directions_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
