"""`inspect`: what is read in a file, with nothing imported."""
