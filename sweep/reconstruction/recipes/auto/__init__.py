"""The plan of `auto`: its stages, given what its fit has found."""
