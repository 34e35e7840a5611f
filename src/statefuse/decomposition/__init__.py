"""Splitting observation over nodes without losing anything: chains, exactness and design."""
