"""The grain model of `auto`, whose grains have sizes, facets, roughness and channels."""
