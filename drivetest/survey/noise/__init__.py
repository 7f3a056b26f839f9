"""An urban noise survey (GB/T 15658): its keys, its channels and its points."""
