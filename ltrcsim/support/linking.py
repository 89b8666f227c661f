"""Two shortcuts through numba. They use its private members, so pyproject.toml limits its version.

numba turns each function into machine code, and does so again inside every caller. Doing it only
for what Python calls saves a third of the first use's wait. To load that code later, numba would
import its whole compiler, which is a tenth of a `fit`.
"""

import gc
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

_WRAPPERS = ("_ZN7cpython", "cfunc.")  # how the names of functions for outside callers begin


class _Library(JITCodeLibrary):
    """One function. Without a wrapper it is only a part of its callers."""

    _is_a_part = False

    def add_ir_module(self, module: Any) -> None:
        for wrapper in (own for own in module.functions if own.name.startswith(_WRAPPERS)):
            wrapper.attributes.add("noinline")
            wrapper.attributes.add("optnone")  # it is long, and only calls Python's own functions
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in (own for own in module.functions if not own.is_declaration):
            passes, builder = self._codegen._function_pass_manager(opt=1)
            passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        names = (function.name for function in self._final_module.functions)
        self._is_a_part = self.name != "nrt" and not any(k.startswith(_WRAPPERS) for k in names)
        if not self._is_a_part:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self._is_a_part:
            self._finalized = True
        else:
            super()._finalize_final_module()

    @property
    def codegen(self) -> Any:
        """A part has no place in memory at which its environment could be set."""
        return SimpleNamespace(set_env=lambda *_: None) if self._is_a_part else self._codegen


@contextmanager
def linking_once() -> Iterator[None]:
    """Garbage is not collected meanwhile, as there is much to search and little to find."""
    codegen, collects = cpu_target.target_context.codegen(), gc.isenabled()
    usual, codegen._library_class = codegen._library_class, _Library
    gc.disable()
    try:
        yield
    finally:
        codegen._library_class = usual
        if collects:
            gc.enable()


class QuickCache(FunctionCache):
    """A cache that is damaged or full costs a compilation, and stops nothing."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # pickle may raise anything on a file that is cut short
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # An index that could not be emptied is read here again.
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)
