"""What an image shows, before any pixel is called pore: its labels or classes of grey, its dye, its light."""
