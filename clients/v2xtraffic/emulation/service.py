"""A gNB of the emulator's own, for `demo`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from v2xsched.commands import CommandError

_STOP_TIMEOUT_S = 5


@contextmanager
def own_service(port: int = 0) -> Iterator[str]:
    """Start a gNB on loopback and yield its URL. It ends with this process, however that ends."""
    # A user's own settings could point the demo at their Redis.
    environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("V2XSCHED_")}
    command = [sys.executable, "-m", "v2xsched", "serve", f"--port={port}", "--exit-with-stdin"]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment,
            text=True,
            start_new_session=True,  # Ctrl-C reaches only the emulator, which then stops it.
        ) as process,
    ):
        assert process.stdout is not None
        try:
            if not (url := process.stdout.readline().strip()):
                process.wait()
                log.seek(0)
                last_words = (log.read().splitlines() or ["it gave no reason"])[-1]
                raise CommandError(f"the gNB did not start: {last_words}")
            yield url
        finally:
            process.terminate()
            try:
                process.wait(_STOP_TIMEOUT_S)
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                process.kill()
                process.wait()
