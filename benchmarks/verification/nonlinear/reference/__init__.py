"""Very small probabilities of cases given as plain dicts. Nothing here imports dfp."""
