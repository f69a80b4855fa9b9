"""One call of `run` in a process of its own, which is ended once it has had its CPU time.

It imports nothing of the benchmarks, so that an earlier release's Python can run it too.
"""

import json
import resource
import subprocess
import sys
import time
from typing import Any


def limited_run(settings: dict[str, Any], seconds: int, python: str = sys.executable) -> Any:
    """The summary, with the `cpu` seconds that it took but for compiling. None if too slow."""
    words, text = [python, "-P", __file__, str(seconds)], json.dumps(settings)
    done = subprocess.run(words, input=text, capture_output=True, text=True, check=False)
    if done.returncode > 0:
        raise RuntimeError(done.stderr)
    return None if done.returncode else json.loads(done.stdout)


if __name__ == "__main__":
    from gcm.runner import run

    resource.setrlimit(resource.RLIMIT_CPU, (int(sys.argv[1]), int(sys.argv[1])))
    cpu_began, began = time.process_time(), time.perf_counter()
    summary = run(threads=1, **json.load(sys.stdin)).summary
    # Compiling is timed by the clock, which runs on while a busy machine holds the process back.
    compiling = summary["seconds"]["compile"] / (time.perf_counter() - began)
    cpu = (time.process_time() - cpu_began) * (1 - compiling)
    print(json.dumps(summary | {"cpu": cpu}))
