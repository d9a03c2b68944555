"""The least of Microsoft's compound file, which Olympus's OIB is, since no package writes it."""

import struct

SECTOR, END, FREE = 4096, 0xFFFFFFFE, 0xFFFFFFFF


def write_compound(path, streams):
    """Each stream is padded to whole sectors, so that no small ones are needed."""

    def entry(name, kind, right, child, start, size):
        title = name.encode("utf-16-le") + b"\0\0"
        fields = title, len(title), kind, 1, FREE, right, child, b"", 0, 0, 0, start, size
        return struct.pack("<64sHBBIII16sIQQIQ", *fields)

    table, body, directory = [0xFFFFFFFD, END], b"", entry("Root Entry", 5, FREE, 1, END, 0)
    for number, (name, data) in enumerate(streams.items(), 1):
        count = -(-len(data) // SECTOR)
        right = number + 1 if number < len(streams) else FREE
        directory += entry(name, 2, right, FREE, len(table), count * SECTOR)
        table += [*range(len(table) + 1, len(table) + count), END]
        body += data + b"\n\0" * ((count * SECTOR - len(data)) // 2)
    counts = 0, 0, 1, 1, 1, 0, SECTOR, END, 0, END, 0
    header = struct.pack("<16s6H10I", b"", 62, 4, 0xFFFE, 12, 6, *counts)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + header + struct.pack("<I", 0) + b"\xff" * 432
    fat = struct.pack(f"<{len(table)}I", *table).ljust(SECTOR, b"\xff")
    path.write_bytes(header.ljust(SECTOR, b"\0") + fat + directory.ljust(SECTOR, b"\0") + body)
