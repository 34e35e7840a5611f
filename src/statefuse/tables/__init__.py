"""Compiling estimators into look-up tables."""
