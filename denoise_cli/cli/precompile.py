"""`denoise --precompile`."""

import pkgutil
from importlib import import_module

from denoise_cli import methods, networks
from denoise_cli.cli.progress import Meter
from denoise_cli.cli.terminal import say
from denoise_cli.files.errors import FileError
from denoise_cli.runtime import store
from denoise_cli.runtime.jit import Kernel, kernels


def all_kernels() -> list[Kernel]:
    for package in methods, networks:
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    return kernels


def precompile() -> None:
    """Compile every kernel. Fail if they cannot be cached, since a warning in a build log goes unread."""
    every = all_kernels()
    missing = [kernel for kernel in every if not kernel.is_cached()]
    if missing and store.writable_folder():
        with Meter(len(missing)) as meter:
            for kernel in missing:
                meter.advance(kernel, 0)
                kernel.load()
                meter.finish(kernel)
    if not all(kernel.is_cached() for kernel in missing):
        raise FileError("the kernels could not be cached; DENOISE_CACHE_DIR must name a writable folder")
    where = f" into {store.writable_folder()}" if missing else ""
    say(f"{len(every)} kernels are ready; {len(missing)} had to be compiled{where}")
