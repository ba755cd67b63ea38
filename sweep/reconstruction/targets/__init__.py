"""What reconstructions aim at, and how that is had from a sample."""
