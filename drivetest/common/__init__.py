"""What every package needs: errors, languages, quantities, files, clocks and progress."""
