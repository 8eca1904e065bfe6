"""R's serialization, enough to write columns that no Python library can."""

import struct

NA = -(2**31)


def _numbers(*values):
    return struct.pack(f">{len(values)}i", *values)


def _string(text):
    return _numbers(9, -1) if text is None else _numbers(9, len(text.encode())) + text.encode()


def tagged(items):
    return b"".join(_numbers(0x402, 1) + _string(name) + item for name, item in items.items()) + _numbers(254)


def _object(kind, size, body, attributes):
    flags = kind | (0x200 if attributes else 0) | (0x100 if "class" in attributes else 0)
    return _numbers(flags, size) + body + (tagged(attributes) if attributes else b"")


def words(*values):
    return _object(16, len(values), b"".join(map(_string, values)), {})


def vector(values, code="d", **attributes):
    attributes = {name.rstrip("_"): item for name, item in attributes.items()}
    return _object(
        13 if code == "i" else 14, len(values), struct.pack(f">{len(values)}{code}", *values), attributes
    )


def listing(*items):
    return _object(19, len(items), b"".join(items), {})


def frame(rows, **columns):
    attributes = {
        "names": words(*columns),
        "class": words("data.frame"),
        "row.names": vector([NA, -rows], "i"),
    }
    return _object(19, len(columns), b"".join(columns.values()), attributes)


def labelled(values, labels, **more):
    stated = vector(list(labels), names=words(*labels.values()))
    return vector(values, labels=stated, class_=words("haven_labelled", "double"), **more)


def save(path, item, workspace=False):
    path.write_bytes((b"RDX2\n" if workspace else b"") + b"X\n" + _numbers(2, 0x40200, 0x20300) + item)


FUNCTION = _numbers(0x403, 253, 254) + vector([1])
