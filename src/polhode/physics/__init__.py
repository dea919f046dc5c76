"""The star as pure functions, after Akgün, Link & Wasserman (2006, MNRAS 365, 653)."""

from polhode.physics._star import Star

__all__ = ["Star"]
