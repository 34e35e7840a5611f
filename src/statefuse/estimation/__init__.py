"""The estimators that users call, and fusion."""
