"""RTL-SDR dongles behind rtl_tcp."""
