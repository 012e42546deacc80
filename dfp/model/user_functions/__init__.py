"""What a user's Python function reads, and the loading of its file."""
