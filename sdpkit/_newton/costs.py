"""Estimates of time and memory, by which the form of the Newton system is chosen.

They count operations and calls, and measure nothing, so that a solve can be repeated exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._conic import StackedOperator

# Seconds: an operation in a large and in a small matrix product, a number moved, and a call.
_FAST, _SLOW, _MOVE, _CALL = 3e-11, 7e-11, 3e-9, 3e-6
_MOST_LOOSE_UNKNOWNS = 400
_MOST_BORDER = 3e7


@dataclass(frozen=True)
class Costs:
    """Seconds for one iteration with each form, and for one step of conjugate gradients.

    `step` and `matrix_free` are inf where the problem does not have the structure for them.
    """

    dense: float
    qr: float
    structured: float
    matrix_free: float
    step: float
    dense_bytes: float
    structured_bytes: float
    matrix_free_bytes: float


def estimate(operator: StackedOperator) -> Costs:
    layout, whole = operator.layout, operator.unknowns
    n = whole if operator.columns is None else operator.columns.size
    cubes = sum(group.blocks.size * group.order**3 for group in layout.groups)
    factoring = _FAST * n**3 / 3 + _MOVE * n**2
    scaling = n * (4 * _SLOW * cubes + _MOVE * layout.size) + 8 * _CALL * len(layout.groups)
    dense = scaling + _FAST * layout.size * n**2 + factoring
    qr = scaling + _SLOW * (layout.size + 2 * n) * n**2

    building, step, sizes = 0.0, 10 * _CALL, {}
    for stack in operator.stacks:
        for first in stack.variables:
            sizes[first.span.start] = first.size
            for second in stack.variables:
                products = 2 * stack.members.size * first.left.shape[2] * second.left.shape[2]
                building += _SLOW * products * first.size * second.size + 15 * _CALL
                (p, q), (r, s) = first.index.shape, second.index.shape
                step += 2 * _FAST * products * p * s * (r + q) + 4 * _CALL
    calls = (
        8 * _CALL * (4 * len(layout.groups) + 3 * sum(len(s.variables) for s in operator.stacks))
    )
    structured = building + _MOVE * whole**2 + factoring + calls + 50 * _CALL
    loose = n - sum(sizes.values())
    is_whole = operator.columns is None and operator.column_scale is None
    is_suited = (
        is_whole and sizes and loose <= _MOST_LOOSE_UNKNOWNS and layout.zero * n <= _MOST_BORDER
    )
    step += _MOVE * n * (4 + (loose + layout.zero) / 4)
    setup = loose * 8 * _FAST * cubes + (10 + layout.zero / 2) * step + 200 * _CALL * len(sizes)
    working = 400.0 * layout.size
    return Costs(
        dense,
        qr,
        structured,
        setup if is_suited else float("inf"),
        step if is_suited else float("inf"),
        (24.0 * n + 16.0 * whole) * layout.size + 16.0 * n**2,
        (8.0 if operator.columns is None else 16.0) * whole**2 + 24.0 * layout.zero * n + working,
        64.0 * (loose + layout.zero) * n + working,
    )
