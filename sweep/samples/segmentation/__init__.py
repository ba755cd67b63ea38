"""From greys and colours to pore and solid, with one object for each way to get there."""
