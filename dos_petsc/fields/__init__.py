"""What HMC moves: a folder for each kind of field, and the `contract` that they all keep."""
