"""What the user hands on: GIS layers, reports and record sheets."""
