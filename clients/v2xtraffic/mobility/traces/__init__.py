"""Users' mobility files: SUMO FCD, CSV and ns-2."""

from .records import TraceError, TraceOptions
from .trace import Trace, open_trace

__all__ = ["Trace", "TraceError", "TraceOptions", "open_trace"]
