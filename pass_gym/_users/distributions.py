"""Where the four user distributions put people. Points are complex numbers x + jy."""

from pass_gym._base.arrays import Array
from pass_gym._base.compiled import inner, kernel_of
from pass_gym._base.numbers import clip, clip_point, distance
from pass_gym._base.randomness import uniform
from pass_gym._settings.params import HORIZONTAL, HOTSPOT, VERTICAL, Params
from pass_gym._users.routes import Floor, free_point

SPOT_RADIUS = 0.5
"""Of a hotspot, and of the circle in which anyone who stays mills about."""
STRIP_HALF_WIDTH = 0.05
_TRIES = 100


@inner
def area(p: Params, margin: float) -> tuple[complex, complex]:
    """Opposite corners of the region less `margin`, or of the distribution's strip."""
    x = p.size_x / 2 - STRIP_HALF_WIDTH if p.distribution == VERTICAL else margin
    y = p.size_y / 2 - STRIP_HALF_WIDTH if p.distribution == HORIZONTAL else margin
    x, y = clip(x, 0.0, p.size_x / 2), clip(y, 0.0, p.size_y / 2)
    return complex(x, y), complex(p.size_x - x, p.size_y - y)


@inner
def centre_area(p: Params) -> tuple[complex, complex]:
    """Where the centre of a group can be: hotspots lie wholly inside the region."""
    return area(p, SPOT_RADIUS if p.distribution == HOTSPOT else 0.0)


@inner
def group_end(p: Params, first: int, users: int) -> int:
    """One past the last member of the group that starts at user `first`. Hotspots share users 1:2:3."""
    if p.distribution != HOTSPOT:
        return first + 1
    small, medium = (users + 3) // 6, (users + 1) // 2
    return small if first < small else medium if first < medium else users


@inner
def draw_centre(p: Params, stream: Array, taken: Array, own: int, floor: Floor | None) -> complex:
    """A fresh draw. A hotspot keeps clear of those in `taken`, but for entry `own`, if there is room."""
    low, high = centre_area(p)
    centre = 0j
    for _ in range(_TRIES):
        if floor is not None and len(floor.boxes):
            centre = free_point(floor, stream)
        else:
            centre = complex(uniform(stream, low.real, high.real), uniform(stream, low.imag, high.imag))
        clear = True
        if p.distribution == HOTSPOT:
            for other in range(len(taken)):
                if other != own and distance(taken[other], centre) < 2 * SPOT_RADIUS:
                    clear = False
        if clear:
            break
    return centre


@inner
def draw_offset(p: Params, stream: Array, centre: complex) -> complex:
    """An offset from `centre`, uniform over the part of its spot that lies in the distribution's area."""
    low, high = area(p, 0.0)
    corner = complex(SPOT_RADIUS, SPOT_RADIUS)
    low = clip_point(low - centre, -corner, 0j)
    high = clip_point(high - centre, 0j, corner)
    while True:
        x = uniform(stream, low.real, high.real)
        y = uniform(stream, low.imag, high.imag)
        if x * x + y * y <= SPOT_RADIUS**2:
            return complex(x, y)


centre_area_from_python = kernel_of(centre_area)
