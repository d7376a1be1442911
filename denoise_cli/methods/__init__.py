"""The denoising methods. They take and return arrays, and neither touch files nor print."""
