"""The layers that the small networks share. They run on our own kernels; PyTorch only fits them."""
