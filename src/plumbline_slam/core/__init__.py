"""What every package uses: errors, arrays, kernels, settings and files."""
