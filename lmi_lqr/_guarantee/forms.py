"""The inequalities that single samples put on the plant, for an LMI with a multiplier for each."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sdpkit._support import Array


class Forms(NamedTuple):
    """A stack of matrices −Ψₜ, on the `measured` residuals and then the white regressors.

    `transitions` is the T of the log that they come from.
    """

    matrices: Array
    measured: int
    transitions: int

    def scaling(self, U: Array, alpha: float) -> Array:
        """To the balanced form's coordinates, where multipliers that sum to 1 stand for this α.

        U is upper triangular, so the measured rows stay among themselves.
        """
        on_residuals = np.sqrt(alpha * self.transitions) * U[: self.measured, : self.measured]
        on_regressors = np.eye(self.matrices.shape[1] - self.measured)
        return np.asarray(scipy.linalg.block_diag(on_residuals, on_regressors))
