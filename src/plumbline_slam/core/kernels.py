"""How per-pixel loops are compiled."""

import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler, event
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets LLVM reorder sums and so vectorise them, while comparisons with NaN keep their meaning.
# `isfinite` does not, as it subtracts a number from itself: write `abs(x) < math.inf`.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_NO_CACHE = (
    "Plumbline has nowhere to keep its compiled kernels, since neither its own folder nor the "
    "user's cache folder can be written. So every start compiles them again, for up to a minute. "
    "Set NUMBA_CACHE_DIR to a folder that can be written."
)
_uncached: list[str] = []


def kernel(function: Function) -> Function:
    """Compile `function` on first use, cache it on disk, and run it without the GIL."""
    # Numba watches only the function's own file, and names its cache after the function.
    function.__qualname__ += f"_{_imports_digest(function.__module__)}"
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    compiled = partial(numba.njit, function, pipeline_class=_Compiler, **options)
    try:
        return cast(Function, compiled(cache=True))
    except RuntimeError:
        # Not the shared temporary folder: whoever can write a cache can run code through it.
        if not _uncached:
            logging.getLogger(__name__).warning(_NO_CACHE)
        _uncached.append(function.__name__)
        return cast(Function, compiled(cache=False))


class _SelfContainedLibrary(codegen.JITCodeLibrary):
    """A kernel's machine code, which calls only its own copies of other compiled functions.

    Numba links a copy of each callee into the caller and optimises it again, so under fast-math
    each copy rounds in its own way. The copies are weak symbols of one name, and the first to be
    loaded would serve all callers: the original after compiling, some other one from the cache.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # Only compiled Python has mangled names. Numba finds its own runtime by name.
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = _SelfContainedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


@cache
def _imports_digest(module: str) -> str:
    """Of all that a module holds before its first kernel, and that could be compiled into one.

    An upgrade may change an imported kernel or constant, or how kernels are compiled, and leave
    the module itself alone.
    """
    held = [
        _content(value) for name, value in vars(sys.modules[module]).items() if name[:2] != "__"
    ]
    return hashlib.sha256(b" ".join([_source(__name__), *held])).hexdigest()[:8]


def _content(value: Any) -> bytes:
    if isinstance(value, tuple):
        return b",".join(map(_content, value))
    if isinstance(value, int | float | np.number | np.ndarray | np.dtype):
        return repr(value.tolist() if isinstance(value, np.ndarray) else value).encode()
    if is_jitted(value):
        return _source(value.__module__) + _imports_digest(value.__module__).encode()
    if isinstance(value, ModuleType) and value.__name__.startswith("plumbline_slam."):
        return _source(value.__name__) + b"".join(
            map(_content, filter(is_jitted, vars(value).values()))
        )
    return b""


@cache
def _source(module: str) -> bytes:
    return hashlib.sha256(Path(sys.modules[module].__file__ or "").read_bytes()).digest()


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify: Callable[[], None] | None = notify

    def on_start(self, _: event.Event) -> None:
        notify, self._notify = self._notify, None
        if notify is not None and not _uncached:
            notify()

    def on_end(self, _: event.Event) -> None:
        """Only the start is of interest."""


@contextmanager
def when_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if a kernel is compiled for the cache inside the block, not loaded."""
    with event.install_listener("numba:compile", _FirstCompilation(notify)):
        yield
