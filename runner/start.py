"""The command's first lines. They come before every slow import, so that Ctrl-C finds them."""

import os

_INTERRUPTED = 130


def _leave(*_: object) -> None:
    """Nothing is written yet, and an exception within an import is often printed or lost."""
    try:
        os.write(2, b"Stopped.\n")
    finally:
        os._exit(_INTERRUPTED)


def main() -> int:
    try:
        import signal

        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, _leave)
    except KeyboardInterrupt:
        _leave()
    from . import command
    from .views.terminal import guard_terminal

    guard_terminal()
    return command.main()
