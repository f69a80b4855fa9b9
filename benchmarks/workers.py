"""Warm calls of `run` on one thread, in this checkout and in an earlier release, by turns.

It imports nothing of the benchmarks, so that the earlier release's Python can serve it too.
"""

import json
import subprocess
import sys
import time
from typing import Any


class Worker:
    """A Python that has gcm-run, and is kept between calls."""

    def __init__(self, python: str = sys.executable) -> None:
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            [python, "-P", __file__], stdin=pipe, stdout=pipe, text=True
        )

    def run(self, settings: dict[str, Any]) -> Any:
        """The summary, with the `cpu` seconds of the whole call."""
        assert self._process.stdin and self._process.stdout
        print(json.dumps(settings), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()


if __name__ == "__main__":
    from gcm.runner import run

    for line in sys.stdin:
        began = time.process_time()
        summary = run(threads=1, **json.loads(line)).summary
        print(json.dumps(summary | {"cpu": time.process_time() - began}), flush=True)
