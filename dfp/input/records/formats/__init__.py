"""The formats of recorded ground motions. Each module's `channels` gives nothing for a file of another format."""
