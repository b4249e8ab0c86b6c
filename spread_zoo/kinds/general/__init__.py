"""The `general` checkpoint: a one-pass denoiser for problems of any size."""
