"""Small protocols for tests."""


def small(scanner="siemens_prisma", **tables):
    """Four short spiral shots at 32², with `tables` merged in."""
    protocol = {
        "name": "small",
        "scanner": scanner,
        "image": {"fov_mm": 200, "matrix": 32},
        "contrast": {"tr_ms": "min", "dummy_shots": 1},
        "trajectory": {"kind": "spiral", "shots": 4},
    }
    for key, value in tables.items():
        protocol[key] = {**protocol.get(key, {}), **value} if isinstance(value, dict) else value
    return protocol
