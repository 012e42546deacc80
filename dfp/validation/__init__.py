"""The reference problems, their answers, and the comparison that `dfp validate` prints."""
