"""Good placements: coordinate ascent, the phase-free estimate, and the antenna search."""
