import numpy as np

from pandas_attrib.bracket import Bracket


def test_the_bracket_rescues_starts_from_which_newtons_method_diverges():
    roots = np.array([-3.0, 0.5, 40.0])
    points = roots + np.array([2.0, -30.0, 0.1])
    bracket = Bracket(-100.0, 100.0)
    for _ in range(30):
        distance = points - roots
        # For the arctangent, plain steps diverge from any distance beyond 1.4.
        step = -np.arctan(distance) * (1 + distance**2)
        points = np.where(np.abs(step) > 1e-13, bracket.advance(points, step), points)
    np.testing.assert_allclose(points, roots, rtol=0, atol=1e-12)
