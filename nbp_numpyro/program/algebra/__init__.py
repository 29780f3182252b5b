"""Values as products and sums of small factors, and the densities computed from them."""
