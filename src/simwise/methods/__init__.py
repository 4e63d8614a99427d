"""The optimisers. Pass a settings object from here as `method` to choose a method's options."""

from typing import Any

from simwise.methods.registry import METHODS, settings_class

_NAME_OF_CLASS = {attribute: name for name, (_, attribute) in METHODS.items()}
__all__ = list(_NAME_OF_CLASS)


def __getattr__(attribute: str) -> Any:
    if attribute not in _NAME_OF_CLASS:
        raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
    return settings_class(_NAME_OF_CLASS[attribute])


def __dir__() -> list[str]:
    return __all__
