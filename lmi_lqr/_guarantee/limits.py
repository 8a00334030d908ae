"""Limits on the inputs."""

from typing import Any

import numpy as np

from sdpkit._support import Array, real_array


def checked_limits(limits: Any, m: int) -> Array:
    """From (low, high), each a number or one for each input, to the rows low and high."""
    form = f"limits must be (low, high), each a number or one for each of the {m} inputs"
    try:
        low, high = (np.broadcast_to(real_array(end, "limits"), m) for end in limits)
    except (TypeError, ValueError):
        raise ValueError(form) from None
    if not (low < high).all():
        raise ValueError(f"{form}, and low must be below high")
    return np.array([low, high])
