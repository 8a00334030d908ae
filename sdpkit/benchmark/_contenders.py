"""The backends of a benchmark: which were chosen, and their versions and settings."""

from __future__ import annotations

import copy
import hashlib
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress

import cloudpickle

from .._conic import Cones, ConicProblem
from .._solving import backend_names, get_backend, solve
from .._support import BackendUnavailable
from ..backend import Backend
from ._revision import code_digest

_SECRETS = ("token", "password", "secret")


def is_backend(backend: str | Backend) -> bool:
    """False for a route that only a case knows, such as a Riccati equation."""
    return not isinstance(backend, str) or backend.partition(":")[0].lower() in backend_names()


def new_instance(backend: str | Backend) -> str | Backend:
    """One that shares no state with `backend`. A name gives a new one at each use anyway."""
    modules = {id(module): module for module in list(sys.modules.values())}  # cannot be copied
    return copy.deepcopy(backend, modules)


def revision_of(backend: str | Backend, case_revision: str) -> str:
    code = ""
    if is_backend(backend):
        with suppress(BackendUnavailable):
            code = code_digest(type(get_backend(backend)))
    return hashlib.sha256(ascii((code, case_revision)).encode()).hexdigest()[:12]


def solve_smallest_problem(backend: str | Backend) -> None:
    solve(ConicProblem([1.0], [[-1.0]], [-1.0], Cones(psd=(1,))), backend, retry=False)


def require_valid(backends: Sequence[str | Backend]) -> None:
    """Refuse an unknown name or setting before any work is done."""
    for backend in {id(one): one for one in backends}.values():
        with suppress(BackendUnavailable):
            get_backend(backend)
            if isinstance(backend, str) and ":" in backend:
                _require_accepted_settings(backend)


def _require_accepted_settings(backend: str) -> None:
    """Most solvers look at their settings only when they solve."""
    try:
        solve_smallest_problem(backend)
    except (TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"the settings of {backend} are refused: {error}") from error


def version_and_settings(backend: str | Backend) -> tuple[str, str]:
    if not is_backend(backend):
        return "", ""
    try:
        made = get_backend(backend)
    except BackendUnavailable:
        return "", ""
    settings: dict[str, object] = {}
    for name, value in vars(made).items():
        settings |= value if isinstance(value, Mapping) else {name.lstrip("_"): value}
    settings.pop("name", None)
    if not isinstance(backend, str) and not _is_registered(made):
        settings["class"] = type(made).__qualname__
    words = sorted(f"{name}={_shown(str(name), value)}" for name, value in settings.items())
    return made.version(), ":".join(words)


def _is_registered(backend: Backend) -> bool:
    return is_backend(backend.name) and type(get_backend(backend.name)) is type(backend)


def _shown(name: str, value: object) -> str:
    """A plain value as it is. Any other, and a credential, as a digest that changes with it."""
    is_secret = any(word in name.lower() for word in _SECRETS) or "@" in str(value)
    if isinstance(value, str | int | float | None) and not is_secret:
        return str(value)
    return "sha256-" + hashlib.sha256(cloudpickle.dumps(value)).hexdigest()[:12]
