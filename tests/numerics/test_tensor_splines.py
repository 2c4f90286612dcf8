import numpy as np
import pytest

from pipeline.numerics.tensor_splines import cardinal, surface


def test_cubics_are_reproduced_on_uneven_knots():
    rows, columns = np.array([0, 0.3, 1, 1.2, 2.5]), np.array([-1, 0, 0.4, 2, 3, 3.3])

    def cubics(x, y):
        return np.stack([x**3 * y - y**2, x + y**3 * x**2], axis=-1)

    points = np.random.default_rng(0).uniform([0, -1], [2.5, 3.3], (20, 2))
    fitted = surface(rows, columns, cubics(*np.meshgrid(rows, columns, indexing="ij")))
    assert fitted(points) == pytest.approx(cubics(*points.T))
    assert cardinal(rows)(points[:, 0]) @ rows**3 == pytest.approx(points[:, 0] ** 3)
    assert cardinal(rows[:3])(1.5) @ rows[:3] ** 2 == pytest.approx(2.25)
