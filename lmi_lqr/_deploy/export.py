"""Designs for other tools: MATLAB and python-control."""

import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sdpkit._support import write_atomically

from .._guarantee import Design, augmented
from .controller import state_space


def export_mat(design: Design, path: str | PathLike[str]) -> None:
    """Write a .mat file. The law is u = u0 + K·X, so MATLAB's dlqr gain corresponds to −K."""
    import scipy.io

    plants, point, signals = design.plants, design.operating_point, design.signals
    variables: dict[str, Any] = {
        **{name: getattr(design, name) for name in ("K", "gamma", "S", "P", "alpha", "Q", "R")},
        **{name: getattr(plants, name) for name in ("A", "B", "Gamma", "M")},
        **dict(zip(("Ac", "Bc", "Cc", "Dc"), state_space(design), strict=True)),
        "delay": float(design.delay),
        "x0": np.zeros(plants.n) if point is None else point.x,
        "u0": np.zeros(plants.m) if point is None else point.u,
        "Ts": signals.sample_time or -1.0,  # MATLAB's mark of an unspecified sample time
        "X_names": np.array(signals.state_names(design.delay), dtype=object),
        "u_names": np.array(signals.inputs, dtype=object),
        "promise": design.promise,
        "trusted": design.trusted,
        "warnings": np.array(design.warnings, dtype=object),
    }
    content = io.BytesIO()
    scipy.io.savemat(content, variables, oned_as="column")
    write_atomically(Path(path), content.getvalue())


def to_control(design: Design) -> tuple[Any, Any]:
    """The fitted plant and the controller as python-control systems, about the operating point.

    The plant, which includes its delay, maps u to the measured states, and the controller maps
    those to u. Close the loop with positive feedback: ``control.feedback(plant, controller, 1)``.
    """
    try:
        import control
    except ModuleNotFoundError:
        advice = (
            'this needs python-control: run pip install control, or install the extra "control"'
        )
        raise ModuleNotFoundError(advice) from None

    A, B = augmented(design.plants.center, design.delay)
    dt = design.signals.sample_time or True
    measured = np.eye(len(design.signals.states), len(A))
    return control.ss(A, B, measured, 0, dt), control.ss(*state_space(design), dt)
