"""The constrained problems of CEC 2006, from pygmo, with a count of the points that are tried."""

import numpy as np
from scipy.optimize import NonlinearConstraint

NUMBERS = [number for number in range(1, 25) if number not in (20, 22)]
TOLERANCE = 1e-4  # The suite's own, for equalities and for a value that counts as the optimum.


class OutOfPoints(Exception):
    pass


class Counted:
    """A problem that counts the distinct points at which any of its functions is called."""

    def __init__(self, number, most_points):
        import pygmo

        own = pygmo.cec2006(number)
        self._problem, self._most, self._seen = pygmo.problem(own), most_points, {}
        self.bounds = np.transpose(self._problem.get_bounds())
        self.least, self.first_hit = self._problem.fitness(own.best_known())[0], np.inf
        self._ends = 1 + self._problem.get_nec()
        self.constraints = []
        if self._problem.get_nec():
            self.constraints.append(
                NonlinearConstraint(lambda x: self._at(x)[1 : self._ends], 0, 0)
            )
        if self._problem.get_nic():
            broken = NonlinearConstraint(lambda x: self._at(x)[self._ends :], -np.inf, 0)
            self.constraints.append(broken)

    @property
    def points(self):
        return len(self._seen)

    def as_bands(self):
        """The constraints with the suite's tolerance written into them."""
        return [
            NonlinearConstraint(one.fun, -TOLERANCE, TOLERANCE) if one.lb == one.ub else one
            for one in self.constraints
        ]

    def _at(self, x):
        if (key := x.tobytes()) not in self._seen:
            if self.points == self._most:
                raise OutOfPoints
            self._seen[key] = self._problem.fitness(x)
        return self._seen[key]

    def objective(self, x):
        if self.is_optimal(x):
            self.first_hit = min(self.first_hit, self.points)
        return self._at(x)[0]

    def is_optimal(self, x):
        values = self._at(x)
        is_feasible = (abs(values[1 : self._ends]) <= TOLERANCE).all()
        is_feasible &= (values[self._ends :] <= 0).all()
        return bool(is_feasible and values[0] <= self.least + TOLERANCE)
