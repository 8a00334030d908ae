"""The design problem as a model that users can extend and solve themselves."""

from __future__ import annotations

from typing import Any

import sdpkit
from sdpkit._support import single_blas_thread

from .._guarantee import Design, PlantSet
from .._identify import Data, Noise
from .finishing import finished_design
from .goal import Columns, GoalOptions
from .multipliers import best_ellipsoid
from .refusals import checked_level, refusal
from .task import Task


class DesignLmi:
    """The design problem as an `sdpkit.Model` that can be extended. Made by `build_lmi`.

    Attributes
    ----------
    model
        Its constraints are named "main" and "performance", and in the printed form "signs".
    P, L, alpha, gamma
        The paper's unknowns in the paper's units, as expressions, whichever the form. `alpha` is
        None where the balanced form drops an uncertainty that is only rounding. For the mean
        objective `gamma` is the mean. For a range of delays `alpha` is a column, with a value for
        each of the constraints "main 1", "main 2", and so on.
    """

    def __init__(
        self,
        task: Task,
        form: str,
        level: float | None = None,
        with_cost: bool = True,
        margin: float | None = None,
    ) -> None:
        stated = task.lmi(form, level, with_cost, margin)
        if stated is None:
            raise refusal(task)
        self._task, self._stated, self.form = task, stated, form
        formulation = stated.formulation
        self.model, self.P, self.L = formulation.model, formulation.P, formulation.L
        self.alpha, self.gamma = formulation.alpha, formulation.gamma

    def design(self, solution: sdpkit.Solution) -> Design:
        """Certify the gain LP⁻¹ of a solution of `model`, or raise `SolverFailure`.

        K is the solver's. The design's P and γ are the certificate's, and may differ from its own.
        """
        return finished_design(self._task, self._stated.outcome(solution))


def build_lmi(
    data: Data | PlantSet,
    noise: Noise | None = None,
    Q: Any = None,
    R: Any = None,
    *,
    form: str = "balanced",
    gamma: float | None = None,
    track: Columns = None,
    track_weight: Any = None,
    objective: str = "worst",
    delay_range: tuple[int, int] | None = None,
    limits: Any = None,
) -> DesignLmi:
    """Theorem 2's LMI, unsolved. It minimises γ, or asks for feasibility at a given `gamma`."""
    level = checked_level(gamma, objective)
    options = GoalOptions(track, track_weight, objective, delay_range, limits)
    with single_blas_thread():
        task = Task.from_data(data, noise, Q, R, options)
        return DesignLmi(task.on(best_ellipsoid(task)), form, level)
