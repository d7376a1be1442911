"""Bytes to pixels and back, with their metadata. One module a format; imports nothing heavy itself."""
