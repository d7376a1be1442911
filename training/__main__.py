"""Fits the network that measures noise."""

from denoise_cli.noise.estimation import network
from training.examples import EXAMPLE, example
from training.run import run

if __name__ == "__main__":
    run("training", example, EXAMPLE, network, count=120_000, steps=42_000)
