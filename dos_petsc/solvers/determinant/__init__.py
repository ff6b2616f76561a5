"""ln det D and its ratios: exact, from noise, and in forms that an accept step can use."""
