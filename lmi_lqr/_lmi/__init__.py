"""The LMI route: from a plant set and weights to an sdpkit model, and back to a certificate.

`printed` can be laid beside the paper. `balanced` is a congruence of it that solvers can handle.
"""

from .stated import FORMS, StatedLmi, checked_form, state_lmi

__all__ = ["FORMS", "StatedLmi", "checked_form", "state_lmi"]
