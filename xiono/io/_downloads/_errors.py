"""The ways in which a service fails."""

from xiono._core import XionoError


class ServiceError(XionoError):
    """A service that cannot be reached, refuses, or sends something other than what was asked for."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class OutageError(ServiceError):
    """A failure that waiting may cure."""


class NoDataError(ServiceError):
    """The service answered, and has no records in the period."""
