"""Random damage to a whole file, which gets further into a parser than random bytes do."""

from hypothesis import strategies as st


@st.composite
def spoilt(draw, whole):
    """`whole` with a few stretches overwritten, and perhaps cut short."""
    data = bytearray(whole)
    patches = st.binary(min_size=1, max_size=8) | st.sampled_from([b"\xff" * 8, bytes(8)])
    for _ in range(draw(st.integers(0, 3))):
        place, patch = draw(st.integers(0, len(whole) - 1)), draw(patches)
        data[place : place + len(patch)] = patch
    return bytes(data[: draw(st.none() | st.integers(0, len(whole)))])
