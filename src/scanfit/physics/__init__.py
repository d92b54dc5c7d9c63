"""Constants and formulas of particle physics, as plain functions of arrays."""
