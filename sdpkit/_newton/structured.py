"""H is formed from each block's terms U X Vᵀ and sparse entries, and factored as a dense matrix."""

from dataclasses import replace
from functools import cached_property

from .._support import Array
from .direct import Direct
from .schur import SchurComplement


class Structured(Direct):
    name = "structured"

    @cached_property
    def _builder(self) -> SchurComplement:
        return SchurComplement(self._operator)

    def _schur_complement(self) -> tuple[Array, list[str]]:
        on_cones = replace(self._scaling, rows=self._layout.on_cones(self._scaling.rows))
        return self._builder.upper(on_cones), self._builder.kinds
