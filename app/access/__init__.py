"""Who gets in, and how much they may ask for."""

from app.access.middleware import guard

__all__ = ["guard"]
