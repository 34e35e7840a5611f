"""Searching for exact sensors with few labels."""
