"""The LMI route: from a plant set and weights to an sdpkit model, and back to a certificate.

`printed` can be laid beside the paper. `scaled` is a congruence of it that solvers can handle,
about a rough solution or about the reference of `centred`.
"""

from .multipliers import dual_on_forms, with_multipliers
from .stated import FORMS, StatedLmi, checked_form, state_lmi

__all__ = ["FORMS", "StatedLmi", "checked_form", "dual_on_forms", "state_lmi", "with_multipliers"]
