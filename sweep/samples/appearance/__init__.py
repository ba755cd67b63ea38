"""What an image shows, before any pixel is called pore: its classes of grey, its dye, its light."""
