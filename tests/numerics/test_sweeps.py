import numpy as np
import pytest

from napari_restore.numerics import sweeps
from napari_restore.numerics.grid import Grid


def visits(band, grid, depth):
    for front in range(*sweeps.fronts.py_func(band, grid, depth)):
        for step in range(depth):
            for stage, row in enumerate(sweeps.rows_due.py_func(band, grid, front, step)):
                if row >= 0:
                    yield 2 * step + stage, row


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("depth", "planes", "periodic"),
    [(1, 1, False), (2, 1, False), (5, 1, False), (1, 1, True), (1, 5, False), (1, 5, True)],
)
def test_every_row_sees_its_neighbours_at_the_right_moment(depth, planes, periodic, order, monkeypatch):
    monkeypatch.setenv("NAPARI_RESTORE_THREADS", "4")
    monkeypatch.setattr(sweeps, "in_parallel", lambda run, bands: [run(band) for band in bands[::order]])
    for height in range(1, 45):
        grid = Grid.of(np.empty((planes, height, 3)), (1,) * (2 + (planes > 1)), periodic)
        made = np.zeros(grid.rows, int)  # stages, by row

        def run(band, grid=grid, made=made):
            for turn, row in visits(band, grid, depth):
                neighbour = row + (grid.lag if turn % 2 else -grid.lag)
                assert made[row] == turn
                if periodic or 0 <= neighbour < grid.rows:
                    assert made[neighbour % grid.rows] in (turn, turn + 1)
                made[row] += 1

        sweeps.sweep(grid, run, least=1, depth=depth)
        assert (made == 2 * depth).all()
