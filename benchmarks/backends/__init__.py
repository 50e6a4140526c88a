"""Each backend's kernels, beside the hardware and beside peers."""
