"""The script that a `Remote` runs: it does the jobs that arrive on standard input."""

from __future__ import annotations

import os
import pickle
import runpy
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from typing import Any

_WATCH_SECONDS = 0.2


def _watch(parent: int) -> None:
    """End with the parent, however that ends."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(0)


def main() -> None:
    replies, load = os.fdopen(os.dup(1), "wb"), cache(runpy.run_path)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Libraries print.
    with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")  # If memory runs out, Linux ends this process and not the user's.
    threading.Thread(target=_watch, args=(os.getppid(),), daemon=True).start()

    def send(kind: str, content: Any = None) -> None:
        replies.write(pickle.dumps((kind, content)))
        replies.flush()

    while True:
        sys.path[:], file, name, task = pickle.load(sys.stdin.buffer)
        try:
            load(file)[name](pickle.loads(task), lambda content: send("report", content), lambda: False)
            send("done")
        except Exception as error:
            send("missing" if isinstance(error, ImportError) else "failed", repr(error))


if __name__ == "__main__":
    try:
        main()
    finally:
        os._exit(0)
