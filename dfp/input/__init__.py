"""Case files, tables, matrices, records and histories, read into a Problem."""
