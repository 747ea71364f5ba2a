"""A problem's constraints in the coordinates of a surface, and the way back into them."""

from collections.abc import Sequence

import numpy as np

from gpude._base.typing import Array
from gpude._local import quadratic
from gpude._local.differences import slopes
from gpude._local.jacobians import Jacobian
from gpude._local.surface import Surface
from gpude._problem.calls import FunctionCalls
from gpude._problem.constraints import UserConstraint

# A correction aims this share of its distance further in, so that a curved limit is passed at last.
_OVERSHOOT = 0.02
_ROUNDING_MARGIN = 1e-10  # In steps. It is some hundred rounding errors of a variable.
_CORRECTIONS, _ENTRY_STEPS = 8, 30
# Of the way to a bound that a first move may go. On it, a logarithm often has no value.
_OFF_THE_BOUNDS = 0.99
_SHARES_TRIED = (1, 0.3, 0.1, 0.01, 0.001)


class SurfaceConstraints:
    """Each finite limit is a row. Its `room` at a point is how far it is from being broken."""

    def __init__(
        self,
        surface: Surface,
        constraints: Sequence[UserConstraint],
        calls: FunctionCalls,
        exact: Jacobian | None,
    ) -> None:
        """The equalities among `constraints` have been widened by their tolerance.

        `exact` is for the objective and then their values, if all of those are traced.
        """
        self._exact = exact
        self._surface, self._constraints, self._calls = surface, constraints, calls
        sizes = [calls.values(one, surface.ledger.best.x).size for one in constraints]
        parts = [
            [np.broadcast_to(part, size) for part in (one.lb, one.ub, one.keep_feasible)]
            for one, size in zip(constraints, sizes)
        ]
        lower, upper, is_kept = map(np.concatenate, zip(*parts))
        sides, self._which = np.nonzero(np.isfinite([lower, upper]))
        self._signs, self._limits = 1.0 - 2 * sides, np.array([lower, upper])[sides, self._which]
        self._bands, self.is_kept = (upper - lower)[self._which], is_kept[self._which]
        self.is_one_sided = np.isinf(self._bands)
        self.points = 0  # At which they have been called.

    def rooms(self, steps: Array) -> Array:
        self._surface.ledger.require_time()
        self.points += len(steps)
        values = [
            np.concatenate([self._calls.values(one, x).reshape(-1) for one in self._constraints])
            for x in self._surface.points(steps)
        ]
        return np.asarray(self._signs * (np.array(values, float)[:, self._which] - self._limits))

    def linearised(self, step: Array, room: Array, is_central: bool) -> "Linearised":
        if (exact := self.exact_slopes(step)) is not None:
            return self.linearised_exactly(exact)
        found = slopes(self._surface, self.rooms, step, None if is_central else room)
        return Linearised(self, self._surface, found.T)

    def linearised_exactly(self, exact: Array) -> "Linearised":
        self.points += 1
        return Linearised(self, self._surface, (self._signs * exact[:, 1 + self._which]).T)

    def exact_slopes(self, step: Array) -> Array | None:
        """A row for each variable, with the objective's slope first. A root at zero has none."""
        if self._exact is None:
            return None
        found = self._exact.along(
            self._surface.points(step[None])[0], self._surface.directions(step)
        )
        return found if np.isfinite(found).all() else None

    def margins(self, jacobian: Array, distance: float) -> Array:
        """The room that lets a step of this length along any axis keep what has to be kept."""
        reach = np.abs(jacobian).max(axis=1)
        return np.asarray(
            np.minimum(reach * (_ROUNDING_MARGIN + 2 * distance * self.is_kept), self._bands / 4)
        )

    def entered(self, step: Array, distance: float) -> tuple[Array, Array] | None:
        """A point near `step` at which the objective may be called, and its room.

        It takes Gauss and Newton's steps towards all constraints, and no call of the objective.
        """
        room = self.rooms(step[None])[0]
        for _ in range(_ENTRY_STEPS):
            if (room >= 0).all() or not np.isfinite(room).all():
                break
            near = self.linearised(step, room, is_central=False)
            margins = self.margins(near.jacobian, distance)
            moves = (
                near.correction(step, room, margins, share, _OFF_THE_BOUNDS)
                for share in _SHARES_TRIED
            )
            if (move := next((move for move in moves if move is not None), None)) is None:
                break
            for share in _SHARES_TRIED:
                new_room = self.rooms((step + share * move)[None])[0]
                if near.shortfall(new_room) < near.shortfall(room):
                    break
            else:
                break
            step, room = step + share * move, new_room
            if share == 1 and (inside := near.restored(step, room, margins, 0, patience=3)):
                step, room = inside
        return (step, room) if (room[self.is_kept] >= 0).all() else None


class Linearised:
    """The constraints' slopes near a point, together with the bounds."""

    def __init__(self, constraints: SurfaceConstraints, surface: Surface, jacobian: Array) -> None:
        self._constraints, self._surface, self.jacobian = constraints, surface, jacobian
        self.norms = np.linalg.norm(jacobian, axis=1)
        self._is_bounded = np.isfinite(np.concatenate([surface.lower, surface.upper]))
        self._axes = np.vstack([np.eye(surface.dim), -np.eye(surface.dim)])[self._is_bounded]

    def system(
        self, step: Array, lacking: Array, jacobian: Array, reach: float = 1
    ) -> tuple[Array, Array]:
        """Gives rows and least values for a move that stays in bounds and adds `lacking` room."""
        to_bounds = np.concatenate([self._surface.lower - step, step - self._surface.upper])
        return np.vstack([jacobian, self._axes]), np.append(
            lacking, reach * to_bounds[self._is_bounded]
        )

    def shortfall(self, room: Array) -> float:
        """About how many steps a point is from meeting all the constraints."""
        return float(
            np.linalg.norm(np.minimum(room, 0) / np.where(self.norms > 0, self.norms, np.inf))
        )

    def correction(
        self,
        step: Array,
        room: Array,
        margins: Array,
        share: float,
        reach: float = 1,
        jacobian: Array | None = None,
    ) -> Array | None:
        """The shortest move that makes up for this share of the room that is lacking."""
        lacking = margins - room
        further = 1 + _OVERSHOOT * self._constraints.is_one_sided
        lacking = np.where(lacking > 0, share * further * lacking, lacking)
        rows = self.jacobian if jacobian is None else jacobian
        found = quadratic.shortest(*self.system(step, lacking, rows, reach))
        return found and found[0]

    def restored(
        self, step: Array, room: Array, margins: Array, leeway: float, patience: int = _CORRECTIONS
    ) -> tuple[Array, Array] | None:
        """Moves a point into the constraints that are kept, and within `leeway` steps of the rest.

        The slopes are not measured again, but follow Broyden's update.
        """
        jacobian, is_kept = self.jacobian, self._constraints.is_kept
        least = np.where(is_kept, 0.6 * margins, -leeway * self.norms)
        for left in reversed(range(patience + 1)):
            if (room >= least).all():
                return step, room
            if not left or (move := self.correction(step, room, margins, 1, 1, jacobian)) is None:
                break
            new_room = self._constraints.rooms((step + move)[None])[0]
            if not (
                self.shortfall(new_room - margins) < self.shortfall(room - margins) and move.any()
            ):
                break
            jacobian = jacobian + np.outer(new_room - room - jacobian @ move, move / (move @ move))
            step, room = step + move, new_room
        return None
