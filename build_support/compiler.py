"""Whether this machine can compile an extension, and the commands to use if it cannot."""

import os
import platform
import sys
import sysconfig
import tempfile
from functools import cache
from pathlib import Path


@cache
def has_compiler() -> bool:
    """Whether the compiler that setuptools would pick can build a shared library."""
    from setuptools import Distribution, Extension
    from setuptools.errors import BaseError, CCompilerError

    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <math.h>\nvoid *PyInit_probe(void) { return 0; }\n")
        command = Distribution({"ext_modules": [Extension("probe", [str(source)])]}).get_command_obj("build_ext")
        command.build_lib = command.build_temp = folder
        try:
            command.ensure_finalized()
            command.run()
        except (BaseError, CCompilerError, OSError):
            return False
    return True


def zig_commands() -> tuple[list[str], list[str]]:
    """To compile and to link with the Clang that the `ziglang` package carries."""
    import ziglang

    command = [os.path.join(os.path.dirname(ziglang.__file__), "zig"), "cc", "-mcpu=baseline"]
    if platform.system() == "Darwin":
        return [*command, "-fPIC"], [*command, "-shared", "-undefined", "dynamic_lookup"]
    if platform.system() == "Windows":
        library = os.path.join(sys.base_prefix, "libs", "python{}{}.lib".format(*sys.version_info))
        return [*command, "-DMS_WIN64"], [*command, "-shared", library]
    return [*command, "-fPIC"], [*command, "-shared"]


def require_python_headers() -> None:
    if not os.path.isfile(os.path.join(sysconfig.get_path("include"), "Python.h")):
        raise SystemExit(
            "error: building sesync_py needs Python's C headers. Install python3-dev (Debian, Ubuntu) or python3-devel"
        )
