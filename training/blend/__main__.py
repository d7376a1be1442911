"""Fits the blend."""

from denoise_cli.methods.lowrank import blend
from training.blend.examples import EXAMPLE, example
from training.run import run

if __name__ == "__main__":
    run("training.blend", example, EXAMPLE, blend, count=8_000, steps=32_000)
