"""The compiled inner loops. Each checks its indices once, on entry, and then runs without the interpreter lock.

Modules that gain from vector instructions are built several times, into a folder for each set. The folders that
this processor can run are put on the package's path, best first.
"""

import os
import sys
from importlib.machinery import EXTENSION_SUFFIXES

_SOURCES = (".pyx", ".pxd", ".pxi", ".h")


def _is_built(folder: str) -> bool:
    return any(os.path.isfile(os.path.join(folder, f"support{suffix}")) for suffix in EXTENSION_SUFFIXES)


def _installed_build(own: str) -> str:
    """After `pip install .`, a command that is run in the clone finds the clone first, which holds no build."""
    from filecmp import cmpfiles

    sources = [name for name in os.listdir(own) if name.endswith(_SOURCES)]
    for entry in sys.path:
        folder = os.path.join(entry, "sesync_py", "_core")
        if _is_built(folder) and cmpfiles(own, folder, sources, shallow=False)[0] == sources:
            return folder
    clone = os.path.dirname(os.path.dirname(own))
    raise ImportError(f"sesync_py's compiled core is not built from these sources. Run: pip install {clone}")


def _add_builds_to_path() -> None:
    folder = __path__[0] if _is_built(__path__[0]) else _installed_build(__path__[0])
    __path__[:] = [folder]
    from sesync_py._core.support import instruction_sets

    usable = instruction_sets()
    if (wanted := os.environ.get("SESYNC_INSTRUCTIONS")) in usable:
        usable = usable[usable.index(wanted) :]
    __path__.extend(os.path.join(folder, name) for name in usable)


_add_builds_to_path()
