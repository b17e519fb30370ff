"""The table of methods. A new one is a file in this folder and a line here."""

from collections.abc import Mapping
from types import MappingProxyType

from .base import Method
from .brra import BRRA
from .hpr import HPR
from .nominal import APRA, NRRA, OPT
from .self_learning import SLAA, SLWA

__all__ = ["METHODS", "Method", "find_method"]

METHODS: Mapping[str, Method] = MappingProxyType(
    {
        method.name: method
        for method in (
            HPR,
            BRRA,
            SLAA,
            SLWA,
            APRA,
            NRRA,
            OPT,
        )
    }
)


def find_method(name: str) -> Method:
    """Look a method up in any letter case."""
    try:
        return METHODS[name.lower()]
    except KeyError:
        raise ValueError(f"unknown method {name!r}; use one of {', '.join(METHODS)}") from None
