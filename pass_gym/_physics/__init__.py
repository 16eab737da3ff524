"""From a placement to a rate: motors, channel, link and bounds."""
