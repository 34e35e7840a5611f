"""Faults, explanations and smoothing."""
