"""Signal processing: plain numba functions over arrays, with the channels innermost."""
