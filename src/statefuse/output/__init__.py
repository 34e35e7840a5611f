"""Rows and tables as text, for the command line and for batches."""
