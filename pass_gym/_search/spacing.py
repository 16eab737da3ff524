"""How far apart a search starts antennas that need more room than the paper's four at half a wavelength."""

from pass_gym._settings.config import Config, antenna_gap, last_position

PAPERS_COUNT = 4
_PITCHES = 8  # of play: on a pitch, an antenna has only as many phases to choose from


def needs_more_room(config: Config) -> bool:
    count = config.antennas_per_waveguide
    gap = antenna_gap(config)
    if count > PAPERS_COUNT:
        return gap > 0
    # On a pitch, the default gap is the first whole number of pitches that reaches half a wavelength.
    shorter = gap - config.antenna_pitch * (1 - 1e-9) if config.antenna_pitch else gap * (1 - 1e-9)
    return count > 1 and shorter > config.wavelength / 2


def start_spacing(config: Config, play: float) -> float:
    """The least gap and `play` metres to find a phase in, as far as the waveguide's length allows."""
    gap = antenna_gap(config)
    pitch = config.antenna_pitch or 0.0
    play = max(play, min(_PITCHES * pitch, gap))
    return max(min(gap + play, last_position(config) / (config.antennas_per_waveguide - 1)), gap)
