"""Finding backends by entry point. Nothing is imported until it is asked for."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from .._support import BackendUnavailable
from ..backend import Backend


@dataclass(frozen=True)
class BackendInfo:
    """A registered backend. If it is not `available`, `reason` says why and what to do."""

    name: str
    available: bool
    reason: str = ""
    version: str = ""
    licence: str = ""


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="sdpkit.backends")}


def backend_names() -> list[str]:
    return sorted(_entry_points())


def get_backend(backend: str | Backend) -> Backend:
    """The backend registered under a name. A backend object is returned as it is."""
    if isinstance(backend, Backend):
        return backend
    entry = _entry_points().get(backend.lower()) if isinstance(backend, str) else None
    if entry is None:
        raise ValueError(f"unknown backend {backend!r}; choose from: {', '.join(backend_names())}")
    try:
        made = entry.load()()
    except ImportError as error:
        raise BackendUnavailable(f"the plug-in of {entry.name} does not import: {error}") from error
    if not isinstance(made, Backend):
        raise BackendUnavailable(f"{entry.value} does not make an sdpkit.Backend")
    return made


def backends() -> list[BackendInfo]:
    """Every registered backend, and whether it can run here."""
    found = []
    for name in backend_names():
        version = licence = reason = ""
        try:
            backend = get_backend(name)
            version, licence = backend.version(), backend.licence
            backend.check()
        except BackendUnavailable as error:
            reason = str(error)
        found.append(BackendInfo(name, not reason, reason, version, licence))
    return found


def available_backends() -> list[str]:
    """The names of the backends that can run here."""
    return [info.name for info in backends() if info.available]
