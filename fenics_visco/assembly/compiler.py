"""Compile C for this processor, and keep the result in DOLFINx' cache."""

import ctypes
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import jit

from fenics_visco.ranks import on_every_rank

# Not -ffast-math, under which a NaN may vanish. The macro only declares glibc's vector functions.
_FAST = (
    "-ftree-vectorize -march=native -fno-math-errno -fno-trapping-math -fno-signed-zeros "
    "-freciprocal-math -D__FAST_MATH__"
)
_PORTABLE = "-O2"


class Compiler:
    """Turns source into libraries, on all ranks together.

    Args:
        comm: The ranks.
        jit_options: DOLFINx' JIT options. ``cffi_extra_compile_args`` replaces our flags.
    """

    def __init__(self, comm: MPI.Comm, jit_options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(jit_options, Mapping | None):
            raise TypeError(f"jit_options must be a dictionary, not {jit_options!r}")
        self.comm, self.jit_options = comm, dict(jit_options or {})
        known = jit.get_options()
        if unknown := [name for name in self.jit_options if name not in known]:
            raise ValueError(f"jit_options has no {unknown[0]!r}; it has {', '.join(known)}")
        self._folder = Path(jit.get_options(self.jit_options)["cache_dir"]).resolve()
        self._flags = self.jit_options.get("cffi_extra_compile_args")

    def load(self, source: str, *, level: int) -> ctypes.CDLL:
        """The library of a source at a level of optimisation, compiled unless it is cached."""
        flags = list(self._flags or [f"-O{level}", *_FAST.split()])
        key = repr((source, flags, _command(), _processor()))
        path = self._folder / f"fenics_visco_{hashlib.sha256(key.encode()).hexdigest()[:32]}.so"
        # Other ranks compile only if they have another processor or another disk.
        for my_turn in (self.comm.rank == 0, self.comm.rank > 0):
            with on_every_rank(self.comm):
                if my_turn:
                    if not path.exists():
                        self._compile(source, flags, path)
                    library = ctypes.CDLL(str(path))
        return library

    def _compile(self, source: str, flags: list[str], path: Path) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._folder) as folder:
            Path(folder, "kernel.c").write_text(source)

            def complaint(flags: list[str]) -> str | None:
                words = [*_command(), *flags, "-shared", "-fPIC", "kernel.c", "-o", "kernel", "-lm"]
                run = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
                return f"{shlex.join(words)}\n{run.stderr[-2000:]}" if run.returncode else None

            failure = complaint(flags)
            if failure and not self._flags and not complaint([_PORTABLE]):
                warnings.warn(f"using a slower, portable kernel after {failure}", stacklevel=2)
            elif failure:
                raise RuntimeError(f"a kernel did not compile: {failure}")
            # A rename is atomic, so another run never loads half a file.
            Path(folder, "kernel").replace(path)


def _command() -> list[str]:
    for choice in (os.environ.get("CC"), sysconfig.get_config_var("CC"), "cc", "gcc", "clang"):
        if choice and shutil.which((words := shlex.split(choice))[0]):
            return words
    raise RuntimeError("found no C compiler: install gcc or clang, or name one in CC")


@cache
def _processor() -> str:
    """What -march=native depends on, so that unlike machines can share a cache."""
    info = Path("/proc/cpuinfo")
    if not info.exists():
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    pattern = r"^(?:model name|flags|Features|CPU part|cpu\t).*$"
    return repr([platform.libc_ver(), sorted(set(re.findall(pattern, info.read_text(), re.M)))])
