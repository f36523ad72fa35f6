"""The locational price of variability, after Brooks and Lesieutre.

The modules here are the paper, in the order of the lessons. Every folder can be skipped.

    network       DC power flow and PTDFs
    uncertainty   σ, correlation and margins
    case          the input, which ieee14 and case_io make
    problem       what a solve asks
    result        the output
    model         the whole formulation, in cvxpy; read this one first
    clearing      solve
    settlement    the bills

Figures are in `lpvkit.plots` and sliders in `lpvkit.widgets`.
"""

import lazy_loader

from lpvkit.common import released

__version__ = "0.4.0"

# The public names stand in __init__.pyi. Each is imported at its first use.
_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
released.keep_old_modules()


def __getattr__(name: str) -> object:
    if name in __all__:
        return _public_name(name)
    return released.submodule(name)
