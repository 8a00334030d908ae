"""The exceptions that sdpkit raises."""


class ModelError(ValueError):
    """An expression or constraint cannot be stated as written."""


class FileFormatError(ValueError):
    """A file is malformed, or uses a feature that is not supported."""


class ProblemTooLarge(ValueError):
    """A problem's estimated memory need is past the limit."""


class BackendUnavailable(RuntimeError):
    """A backend's solver is not installed, or has no licence."""
