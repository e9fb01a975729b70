"""What the caller knows about the rows and columns of X."""
