"""The commands behind ``__main__.py``."""
