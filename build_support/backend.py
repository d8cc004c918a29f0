"""setuptools, with a C compiler from PyPI where the machine has none."""

from typing import Any

from compiler import has_compiler
from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403


def _fetched_compiler() -> list[str]:
    return [] if has_compiler() else ["ziglang>=0.13"]


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return [*build_meta.get_requires_for_build_wheel(config_settings), *_fetched_compiler()]


def get_requires_for_build_editable(config_settings: Any = None) -> list[str]:
    return [*build_meta.get_requires_for_build_editable(config_settings), *_fetched_compiler()]
