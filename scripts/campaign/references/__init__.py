"""The truths. Nothing here imports qtm: of a chain or a circuit they read only its attributes."""
