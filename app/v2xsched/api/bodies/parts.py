"""What the decoders of large bodies share: counting the parts, and turning lists into samples."""

from collections.abc import Callable, Iterable
from typing import Any

from ...messages.fields import DecodedSamples, Mistake, samples_from_list
from ...refusals import TooLarge

# An empty array is one byte on the wire and sixty in memory, so bytes alone bound too little.
MAX_PARTS = 1_000_000
_MAX_MEMBERS = 100_000
LEAST_SAMPLES = 3  # A shorter array may be a position, and stays a list.
# The memory of each kind of part, from decoding until it is applied.
_BYTES_PER_PART, _BYTES_PER_OBJECT, _BYTES_PER_MEMBER = 300, 1200, 250


class Parts:
    def __init__(self, charge: Callable[[int], None]) -> None:
        self._charge, self._count = charge, 0

    def count(self, parts: int = 1) -> None:
        self._count += parts
        if self._count > MAX_PARTS:
            raise TooLarge("the body holds over a million arrays, objects or items", "Split it.")
        self._charge(_BYTES_PER_PART * parts)

    def expect_members(self, members: int) -> None:
        self._charge(_BYTES_PER_MEMBER * members)

    def checked_object(self, members: dict[Any, Any]) -> dict[Any, Any]:
        if len(members) > _MAX_MEMBERS:
            raise TooLarge(f"an object has {len(members)} members", "Name fewer vehicles in it.")
        self.count()
        self._charge(_BYTES_PER_OBJECT)
        return members

    def samples(self, runs: Iterable[list[Any]]) -> DecodedSamples:
        """Join the runs of one array. Only one of them at a time is a list."""
        arrays, size, mistake = [], 0, None
        for run in runs:
            try:
                arrays += [] if mistake else [samples_from_list(run, size)]
            except Mistake as error:
                mistake = error.with_traceback(None)  # Or it would keep the run alive.
            size += len(run)
        self._charge(8 * size)  # A report holds its samples twice.
        return DecodedSamples(mistake or b"".join(arrays))
