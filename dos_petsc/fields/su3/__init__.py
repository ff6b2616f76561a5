"""SU(3) links: their momenta, loops, smearing, centre transformations and files."""
