"""What says where the vehicle is and how far it has gone: GNSS receivers and odometers."""
