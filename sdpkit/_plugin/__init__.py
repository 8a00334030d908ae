"""The interface of a backend. `sdpkit.backend` is its public face."""

from .interface import Backend, Claim, Options, RawResult, solve_reduced, solve_through

__all__ = ["Backend", "Claim", "Options", "RawResult", "solve_reduced", "solve_through"]
