"""The names that the sampler takes from nutpie."""

import nutpie
from nutpie.compiled_pyfunc import from_pyfunc
from nutpie.sample import CompiledModel

__all__ = ["CompiledModel", "from_pyfunc", "nutpie"]
