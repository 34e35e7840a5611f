"""Deciding whether fusion loses anything."""
