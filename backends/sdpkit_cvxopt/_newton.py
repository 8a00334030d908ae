"""conelp's Newton system, handed to sdpkit's, which runs on SciPy's BLAS."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdpkit import ConicProblem
from sdpkit.backend import Array, ConeScaling, NewtonSystem, Options

from ._layout import Layout, view

# The error that a solve may leave, as a share of the tolerance times its right-hand side.
_ERROR_SHARE = 1e-3


class Newton:
    def __init__(self, problem: ConicProblem, layout: Layout, options: Options) -> None:
        self._system = NewtonSystem(
            problem, iterative=False, memory_limit=options.memory_limit, workspace=options.workspace
        )
        self._layout, self._accuracy = layout, _ERROR_SHARE * options.tolerance
        self.details = self._system.details
        squares = self._system.layout
        # Both layouts hold whole squares, so one is a rearrangement of the other.
        self._from_cvxopt = layout.targets[squares.sources[squares.zero :] - squares.zero]
        self._to_cvxopt = squares.lower[layout.sources]

    def multiply(self, x: Array, transposed: bool) -> Array:
        if transposed:
            return self._system.adjoint(self._squares(np.zeros(self._system.layout.zero), x))
        return self._system.apply(x)[self._to_cvxopt]

    def factor(self, W: Any) -> Callable[[Any, Any, Any], None]:
        scaling, zero = self._scaling(W), self._system.layout.zero
        self._system.factor(scaling)
        self._is_accurate = False

        def solve(x: Any, y: Any, z: Any) -> None:
            ux, uy, uz = view(x), view(y), view(z)
            q = scaling.forward(self._squares(uy, -uz))
            dx, v = self._system.solve(ux, q)
            if not self._is_accurate:
                goal, rough = self._accuracy * float(np.linalg.norm(v)) or 1.0, dx
                dx, v = self._system.correct(ux, q, dx, v, goal)
                # If one solve with this factor needs no correction, the others need no check.
                self._is_accurate = dx is rough
            ux[:], uy[:], uz[:] = dx, v[:zero], v[self._to_cvxopt]

        return solve

    def _squares(self, equalities: Array, cones: Array) -> Array:
        return np.concatenate([equalities, cones[self._from_cvxopt]])

    def _scaling(self, W: Any) -> ConeScaling:
        squares = self._system.layout
        rows = np.r_[
            np.ones(squares.zero), view(W["di"]), 1 / np.repeat(W["beta"], squares.soc_sizes)
        ]
        # On a second-order cone, W⁻¹ = (2uuᵀ − J)/β with u = Jv.
        axes = -np.concatenate([np.zeros(0), *map(view, W["v"])])
        axes[squares.soc_starts] *= -1.0
        roots = [
            np.array([W["rti"][block] for block in group.blocks.tolist()])
            for group in squares.groups
        ]
        return ConeScaling(squares, rows, axes, roots)
