"""Speed and memory, beside the peers' best routes at equal accuracy. Run them with scripts/benchmark."""
