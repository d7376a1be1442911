from tests.cli.support import denoise

__all__ = ["denoise"]
