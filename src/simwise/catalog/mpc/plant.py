"""The constants of a cart-pole."""

from typing import NamedTuple


class Plant(NamedTuple):
    """In SI units. The defaults are the centre of the family."""

    cart_mass: float = 1.5
    pole_mass: float = 0.6
    cart_friction: float = 0.3
    pole_friction: float = 0.3
    length: float = 0.9
