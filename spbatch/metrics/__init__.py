"""How good an image is: arrays in, maps or sums out. Nothing depends on how a plane is cut."""
