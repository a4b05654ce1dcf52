import pytest

from tools import reproduce_chauffert as paper


def test_the_times_of_table_one():
    times = [paper.milliseconds(k) for k in paper.epi_curves(128)[:4]]
    assert times == pytest.approx([92, 110, 83, 86], rel=0.03)


def test_the_ranking_of_table_one_on_a_small_matrix():
    full, nyquist, projected, widened, ours = (
        row[5] for row in paper.table_one(paper.phantom(128), 32)
    )
    assert projected < widened < min(nyquist, ours)
    assert full < nyquist


def test_table_two_on_a_small_matrix_gives_equal_times():
    rows = paper.table_two(paper.phantom(128), 48, (2,))
    assert len({row[3] for row in rows}) == 1
    assert rows[2][5] < rows[1][5] < 1


def test_the_rosette():
    for _, published, ours in paper.rosette():
        assert ours == pytest.approx(published, rel=0.01)


def test_projection_keeps_the_density_that_retiming_distorts():
    _, retimed, slow, half, _ = (row[4] for row in paper.density_errors(6))
    assert retimed == pytest.approx(60, abs=10)
    assert max(slow, half) < retimed / 2
