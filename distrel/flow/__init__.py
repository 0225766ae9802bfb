"""What every method's kernels rest on: the graph, the one maximum flow, convolution, and compiling."""
