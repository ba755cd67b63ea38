"""Local porosity theory, and the tiling that carries it and the measures to volumes larger than memory."""
