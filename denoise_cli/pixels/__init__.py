"""Sample ranges, colour spaces, masks and tiles."""
