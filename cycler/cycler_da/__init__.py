"""Cycling data assimilation. The `cycler` command is the public interface; these modules are internal."""

__version__ = "0.1.0"
__all__ = ["__version__"]
