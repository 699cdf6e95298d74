"""python-libsbml, which is optional."""

import importlib
import warnings
from typing import Any

from stochepi.errors import InputError

try:
    with warnings.catch_warnings():
        # SWIG's types warn as they load, and crash Python if warnings are errors.
        warnings.simplefilter("ignore", DeprecationWarning)
        libsbml: Any = importlib.import_module("libsbml")
except ImportError:
    raise InputError(
        "reading and writing SBML needs python-libsbml, which is not installed",
        "Install it with: pip install python-libsbml",
    ) from None
