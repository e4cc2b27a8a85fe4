"""Builds the C++ extension. SADDLESLIDE_CXXFLAGS adds compiler and linker flags."""

import os
import re
import shlex
from contextlib import suppress
from pathlib import Path

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

# Neither maths flag changes a result: they let sqrt and comparisons vectorise.
FLAGS = ["-O3", "-g0", "-pthread", "-fno-math-errno", "-fno-trapping-math", "-Wall", "-Wextra"]
EXTRA_FLAGS = shlex.split(os.environ.get("SADDLESLIDE_CXXFLAGS", ""))


def files(pattern: str) -> list[str]:
    return sorted(str(path) for path in Path("csrc").rglob(pattern))


class BuildWithPrecompiledHeader(build_ext):
    """Parsing the standard headers again for each file would take a fifth of the time."""

    def build_extension(self, ext: Extension) -> None:
        code = "".join(Path(path).read_text("utf-8") for path in ext.sources + ext.depends)
        includes = sorted(set(re.findall(r"^#include <[a-z_]+>", code, re.MULTILINE)))
        header = Path(self.build_temp, "standard.cpp")
        header.parent.mkdir(parents=True, exist_ok=True)
        header.write_text("\n".join([*includes, ""]))
        flags = ext.extra_compile_args
        with suppress(CompileError):  # A build for two architectures at once cannot have one.
            (compiled,) = self.compiler.compile(
                [str(header)], self.build_temp, extra_preargs=["-xc++-header"], extra_postargs=flags
            )
            Path(compiled).replace(f"{header}.gch")  # where GCC and clang look for it
            ext.extra_compile_args = [*flags, "-include", str(header)]
        super().build_extension(ext)


core = Pybind11Extension(
    "saddleslide._core",
    files("*.cpp"),
    depends=files("*.hpp"),
    include_dirs=["csrc", "src/saddleslide/include"],
    cxx_std=17,
    extra_compile_args=FLAGS + EXTRA_FLAGS,
    extra_link_args=["-pthread", *EXTRA_FLAGS],
)

ParallelCompile("SADDLESLIDE_BUILD_JOBS").install()
setup(ext_modules=[core], cmdclass={"build_ext": BuildWithPrecompiledHeader})
