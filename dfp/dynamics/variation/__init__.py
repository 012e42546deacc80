"""A problem with one number changed: which numbers there are, and how it runs on the same noise."""
