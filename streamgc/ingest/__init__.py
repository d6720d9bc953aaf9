"""From adapters to the engine: contracts, alignment to one clock, filters, the ring buffer."""
