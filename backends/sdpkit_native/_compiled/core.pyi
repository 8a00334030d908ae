from collections.abc import Callable

from sdpkit.backend import Array, NewtonSystem, Options, SquareLayout, Units

class System:
    is_singular: bool
    @property
    def details(self) -> dict[str, float]: ...

class DenseSystem(System):
    def __init__(self, layout: SquareLayout, matrix: Array, columns: Array) -> None: ...

class PythonSystem(System):
    def __init__(self, system: NewtonSystem, unknowns: int) -> None: ...

def iterate(
    system: System,
    b: Array,
    c: Array,
    units: Units,
    options: Options,
    judge: Callable[[Array, Array], float] | None,
    seconds: float,
    max_iterations: int,
    has_full_rank: bool,
) -> tuple[str, int, float, float, Array, Array, int] | None: ...
