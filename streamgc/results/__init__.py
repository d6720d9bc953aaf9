"""What a stream gives out: events, the snapshot, and the contract of an exporter."""
