"""The layers that the small networks share. They run on our own kernels; only training uses PyTorch."""
