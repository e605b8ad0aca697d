"""The denoising schemes. A scheme is one module here, and one line in `SCHEMES`.

Scheme modules import their kernels inside `apply`, so that listing options does not load Numba.
"""

from collections.abc import Mapping
from typing import Any

from spbatch.options import check_choice
from spbatch.schemes.adaptive import Adaptive
from spbatch.schemes.autoencoder import Autoencoder
from spbatch.schemes.fusion import FusedMedians
from spbatch.schemes.median import Median, TwoMedians
from spbatch.schemes.outliers import Outliers
from spbatch.tiles import Transform

SCHEMES: dict[str, type[Transform]] = {
    "mf": Median,
    "2mf": TwoMedians,
    "ae": Autoencoder,
    "mfs-ae": FusedMedians,
    "adaptive": Adaptive,
    "outliers": Outliers,
}
DEFAULT_SCHEME = "adaptive"


def make_scheme(name: str, options: Mapping[str, Any]) -> Transform:
    """The scheme called `name`, with its options validated."""
    return SCHEMES[check_choice("scheme", name, SCHEMES)].build(options, f"scheme {name}")
