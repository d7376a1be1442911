"""The last part of the filter: a small network weighs bands of the engine's result and of what it removed."""
