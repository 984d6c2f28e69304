"""nutpie, imported without the whole of ArviZ.

nutpie imports `arviz`, which brings Matplotlib and `scipy.stats` with it, and takes longer than
sampling a small survey. It uses only functions that `arviz` takes from the much smaller
`arviz_base`. So while nutpie is imported, a stand-in has ArviZ's place.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import arviz_base

__all__ = ["CompiledModel", "from_pyfunc", "nutpie"]


class _ArvizStandIn(ModuleType):
    """Has every name that ArviZ has, and imports it only for those that `arviz_base` lacks."""

    def __getattr__(self, name: str) -> object:
        if not name.startswith("__") and hasattr(arviz_base, name):
            return getattr(arviz_base, name)
        if sys.modules.get("arviz") is self:
            del sys.modules["arviz"]
        import arviz

        return getattr(arviz, name)


@contextmanager
def _arviz_put_off() -> Iterator[None]:
    stand_in = _ArvizStandIn("arviz")
    sys.modules.setdefault("arviz", stand_in)
    try:
        yield
    finally:
        if sys.modules.get("arviz") is stand_in:
            del sys.modules["arviz"]


with _arviz_put_off():
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc
    from nutpie.sample import CompiledModel
