"""Defaults that a function must be able to tell from the same value given by the user."""


class Default(float):
    """A number like any other, which says by its type that nobody asked for it."""


PRECISION = Default(0.03)
