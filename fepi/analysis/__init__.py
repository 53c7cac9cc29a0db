"""Thresholds and stability, derived from the equations of any model."""
