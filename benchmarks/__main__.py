"""``python -m benchmarks`` lists the benchmarks, and ``python -m benchmarks NAME [OPTIONS]`` runs one."""

from __future__ import annotations

import ast
import runpy
import sys
from pathlib import Path

_FOLDER = Path(__file__).parent


def catalogue() -> dict[str, tuple[str, str]]:
    """For each file that can be run: its name, its module, and the first line of its docstring."""
    found = {}
    for path in sorted(set(_FOLDER.rglob("*.py")) - {Path(__file__)}):
        if '\nif __name__ == "__main__":' in (source := path.read_text()):
            parts = path.relative_to(_FOLDER.parent).with_suffix("").parts
            name = parts[-2] if parts[-1] == "__main__" else parts[-1]
            summary = (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
            found[name.replace("_", "-")] = ".".join(parts), summary
    return found


if __name__ == "__main__":
    known = catalogue()
    if len(sys.argv) > 1 and sys.argv[1] in known:
        runpy.run_module(known[sys.argv.pop(1)][0], run_name="__main__", alter_sys=True)
    else:
        print(
            __doc__.replace("`", ""), *(f"  {name:14}{line}" for name, (_, line) in known.items()), sep="\n"
        )
        sys.exit(2 if sys.argv[1:] not in ([], ["-h"], ["--help"]) else 0)
