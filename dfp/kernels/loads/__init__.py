"""Random numbers, and the sums that turn them into loads."""
