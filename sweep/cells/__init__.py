"""Local porosity theory, also of volumes larger than memory."""
