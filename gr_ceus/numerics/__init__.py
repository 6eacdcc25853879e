"""What kernels are made of: compilation, vector lanes and small linear algebra."""
