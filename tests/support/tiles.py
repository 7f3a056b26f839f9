"""A small MBTiles file whose tiles are green north of 39.93° N and blue south of it."""

import math
import sqlite3
import struct
import zlib
from contextlib import closing

NORTH, SOUTH = "#c0e0c0", "#c0c0e0"


def png(colours):
    """256 pixels square, with a colour for each row."""

    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    rows = b"".join(b"\0" + bytes.fromhex(colour[1:]) * 256 for colour in colours)
    header = struct.pack(">IIBBBBB", 256, 256, 8, 2, 0, 0, 0)
    parts = chunk(b"IHDR", header), chunk(b"IDAT", zlib.compress(rows)), chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + b"".join(parts)


def write_mbtiles(path, lon=116.33, lat=39.93, zooms=(13, 14), data=None):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("CREATE TABLE metadata (name, value)")
        db.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        db.execute(
            "INSERT INTO metadata VALUES ('attribution', '<a href=x>&copy; Drawn by us</a>')"
        )
        for zoom in zooms:
            x = int((lon + 180) / 360 * 2**zoom)
            y = (1 - math.log(math.tan(math.radians(45 + lat / 2))) / math.pi) / 2 * 2**zoom
            for row in range(int(y) - 2, int(y) + 3):
                tile = data or png(NORTH if row + n / 256 < y else SOUTH for n in range(256))
                for column in range(x - 2, x + 3):
                    # MBTiles counts its rows from the south.
                    values = (zoom, column, 2**zoom - 1 - row, tile)
                    db.execute("INSERT INTO tiles VALUES (?, ?, ?, ?)", values)
    return path
