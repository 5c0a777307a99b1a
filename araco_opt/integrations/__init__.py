"""Plug-ins for Optuna and scipy."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)  # from __init__.pyi
