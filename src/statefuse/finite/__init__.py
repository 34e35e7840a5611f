"""Finite machines, their state sets and the kernels that step them."""
