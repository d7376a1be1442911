"""Reading and writing image files and their metadata.

Each format has its own module in `codecs`. Importing this package loads no heavy library.
"""
