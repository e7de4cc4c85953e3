"""One file for each kind of factor, with its residual and its Jacobian."""
