"""The parts of the model: trend, basis, dynamics, fine scale, and their parameters."""
