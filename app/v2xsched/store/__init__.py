"""Where cells live: in this process's memory, or in Redis."""

from ..config import Config
from .base import Store
from .memory import MemoryStore


def open_store(config: Config) -> Store:
    if config.store == "memory":
        return MemoryStore(config)
    from .redis import RedisStore  # Importing redis-py takes a while.

    return RedisStore(config)
