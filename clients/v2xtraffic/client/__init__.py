"""A typed client for the gNB's HTTP API."""

from v2xsched.messages.responses import Schedule

from .clients import AsyncClient, Client
from .errors import ClientError, ServiceError, Unreachable
from .reports import CueReport, Feedback, VueReport

__all__ = [
    "AsyncClient",
    "Client",
    "ClientError",
    "CueReport",
    "Feedback",
    "Schedule",
    "ServiceError",
    "Unreachable",
    "VueReport",
]
