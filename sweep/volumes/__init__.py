"""The volume itself: its voxels, its units, and passing over one of any size."""
