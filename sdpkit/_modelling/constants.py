"""Telling a constant from what only looks like one."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support import ModelError, real_array, require_valid_indices, shape_text
from .operand import FROM_PARTS, NotAnArray, Operand, Relation
from .sparse_constant import Constant, from_scipy


def constant_matrix(value: Any, is_factor: bool = False) -> Constant:
    """A copy of `value` with two axes. A vector becomes a column.

    An array of bools is a pattern where it `is_factor`, and elsewhere a comparison made too early.
    """
    if not (type(value) is np.ndarray and value.dtype == np.float64) and type(value) not in (
        int,
        float,
    ):
        _refuse_look_alikes(value, is_factor)
        if sp.issparse(value) and value.dtype.kind in "biuf" and value.ndim <= 2:
            require_valid_indices(value, "a constant in an expression")
            return from_scipy(value if value.ndim == 2 else value.reshape(-1, 1))
    array = real_array(value, "a constant in an expression")
    if array.ndim > 2:
        raise ModelError(f"a constant must have at most two axes, not {shape_text(array.shape)}")
    return np.array(array if array.ndim == 2 else array.reshape(-1, 1))


def is_complex(value: Any) -> bool:
    """Whether `value` is a constant with a complex type."""
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    return isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c"


def _refuse_look_alikes(value: Any, is_factor: bool) -> None:
    is_bool_array = getattr(value, "dtype", None) == bool and (np.ndim(value) or sp.issparse(value))  # noqa: E721
    if is_bool_array and is_factor:
        return
    if is_bool_array or isinstance(value, bool | np.bool_):
        raise ModelError(
            "a bool is not a number: it is usually a comparison that held no expression, or one "
            "made with != or is. Write model.add(lhs == rhs) with an expression on one side, or, "
            "for 0 and 1, multiply the bool by 1.0"
        )
    if isinstance(value, Relation):
        raise ModelError("a constraint is not an expression; give it to model.add")
    if isinstance(value, Operand | NotAnArray):
        raise ModelError(f"a list or an array cannot hold expressions; {FROM_PARTS}")
    if np.ma.is_masked(value):
        raise ModelError("a masked array has no value where it is masked; use its .filled(0)")
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        for part in value:
            if type(part) not in (int, float) and not (
                is_factor and isinstance(part, bool | np.bool_)
            ):
                _refuse_look_alikes(part, is_factor)
