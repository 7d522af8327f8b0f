"""Builds the compiled kernels when sosmix is installed. A machine without a C compiler borrows one from PyPI."""

import runpy
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_BUILD = runpy.run_path(str(Path(__file__).parent / "src/sosmix/_native/build.py"))


class Kernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if _BUILD["compiler"]() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        folder = _BUILD["FOLDER"] if version == "editable" else Path(self._scratch.name)
        with ThreadPoolExecutor() as pool:
            libraries = list(pool.map(partial(_BUILD["build"], folder=folder), _BUILD["VARIANTS"]))
        if version != "editable":
            build_data["force_include"] |= {str(path): f"sosmix/_native/{path.name}" for path in libraries}
            build_data["pure_python"] = False
            build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
