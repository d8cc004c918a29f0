"""Builds sesync_py/_core. All other settings are in pyproject.toml."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

sys.path.insert(0, str(Path(__file__).parent / "build_support"))
from compiler import has_compiler, require_python_headers, zig_commands

CORE = Path("sesync_py", "_core")
VECTORISED = {"chi2": ["avx2"], "numeric": ["avx2", "avx512"], "quadratic": ["avx2"], "refits": ["avx2"]}
"""These modules are also built for wider vectors. `_core/__init__.py` picks the best build as it loads."""
SHARED = "sesync_py._core.shared"
"""Cython's own support code, which every module would otherwise compile again."""
GNU_FLAGS = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl", "-mfma"],
}
MICROSOFT_FLAGS = {"avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}
# No flag may change the meaning of NaN or infinity, or reorder a sum: every pivot has to be checked.
OPTIMISE = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-fvisibility=hidden", "-Wno-psabi"]
# Loops over a block have to unroll in full. The kernels do their own vectorising, which a compiler's only disturbs.
UNROLL = ["-fno-tree-vectorize"] + [
    f"--param={limit}"
    for limit in ("max-completely-peeled-insns=10000", "max-completely-peel-times=40", "max-peel-branches=200")
]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}


def extensions() -> list[Extension]:
    machine = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    is_x86 = ("x86_64" in machine or "amd64" in machine) and "arm64" not in machine
    found = []
    for source in sorted(CORE.glob("*.pyx"), key=lambda path: path.stem not in VECTORISED):
        folders = ["baseline", *(VECTORISED[source.stem] if is_x86 else [])] if source.stem in VECTORISED else [""]
        for folder in folders:
            name = ".".join(filter(None, [*CORE.parts, folder, source.stem]))
            found.append(Extension(name, [source.as_posix()], include_dirs=[CORE.as_posix()]))
    return [*found, Extension(SHARED, [])]


class BuildCore(build_ext):
    def run(self) -> None:
        from Cython.Build import cythonize

        require_python_headers()
        translations = cythonize(
            [str(CORE / "*.pyx"), Extension(SHARED, [str(CORE / "shared.c")])],
            build_dir=self.build_temp,
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED,
            quiet=True,
        )
        sources = {each.name.rpartition(".")[2]: Path(each.sources[0]) for each in translations}
        for extension in self.extensions:  # each gets its own copy of the C, and so its own object file
            translated = sources[extension.name.rpartition(".")[2]]
            extension.sources = [str(shutil.copy2(translated, translated.with_name(f"{extension.name}.c")))]
            extension.depends = [str(CORE / "machine.h")]
            if self.inplace:
                Path(*extension.name.split(".")[:-1]).mkdir(exist_ok=True)
        self.parallel = self.parallel or min(os.cpu_count() or 1, 8)
        if not has_compiler():
            self.compiler = "unix"
        super().run()

    def build_extensions(self) -> None:
        if not has_compiler():
            compile_command, link_command = zig_commands()
            self.compiler.set_executables(
                compiler_so=compile_command, linker_so=link_command, linker_exe=link_command[:2]
            )
        is_microsoft = self.compiler.compiler_type == "msvc"
        for extension in self.extensions:
            folder = extension.name.split(".")[-2]
            flags = (
                MICROSOFT_FLAGS.get(folder, []) if is_microsoft else [*OPTIMISE, *UNROLL, *GNU_FLAGS.get(folder, [])]
            )
            extension.extra_compile_args = [*flags, *os.environ.get("SESYNC_CFLAGS", "").split()]
            extension.extra_link_args = os.environ.get("SESYNC_CFLAGS", "").split()
        super().build_extensions()


setup(ext_modules=extensions(), cmdclass={"build_ext": BuildCore})
