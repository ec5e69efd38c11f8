"""A base for modules that are built and asked things thousands of times outside any trace."""

import dataclasses
from functools import cache
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx


class Record(eqx.Module):
    """An Equinox module without two conveniences that cost more than resolving a trade does.

    Its bound methods are Python's own and no pytrees, and `assemble` skips the checks on fields.
    """

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__

    @classmethod
    def assemble(cls, *values: Any) -> Self:
        """An instance from every field in order, as JAX builds one from leaves."""
        record = object.__new__(cls)
        vars(record).update(zip(_field_names(cls), values, strict=True))
        return record

    def having(self, **changes: Any) -> Self:
        """Like `dataclasses.replace`, with no checks and no constructor."""
        record = object.__new__(type(self))
        vars(record).update(vars(self), **changes)
        return record


@cache
def _field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]
