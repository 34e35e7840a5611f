"""Hybrid plants: their equations, interval arithmetic, and sets of continuous states."""
