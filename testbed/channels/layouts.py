"""The axis orders of well-known programs, and the readings that fit an array's shape."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

from iaibc import InputError, Network
from iaibc.errors import require_choice
from testbed.channels.axes import REVERSED, downlink_names, named
from testbed.channels.variable import COMPLEX, Variable

LAYOUTS = {
    "sionna-rt": "user,rx_ant,bs,tx_ant,time,freq",
    "sionna-rt-cir": "user,rx_ant,bs,tx_ant,path,time",
    "sionna-phy": "time,user,rx_ant,bs,tx_ant,time,freq",
    "sionna-phy-cir": "time,user,rx_ant,bs,tx_ant,path,time",
    "deepmimo": "user,rx_ant,tx_ant,freq",
    "quadriga": "rx_ant,tx_ant,freq,time",
    "quadriga-cir": "rx_ant,tx_ant,path,time",
    "matlab-5g": "freq,time,rx_ant,tx_ant",
    "matlab-5g-cir": "time,path,tx_ant,rx_ant",
    "csiread": "time,freq,rx_ant,tx_ant",
}
"""A name that ends in -cir stands for path gains."""

_MOST_READINGS = 12
_MOST_AXES = 9


def layout_axes(layout: str, variable: Variable, uplink: bool) -> tuple[str, ...]:
    """A layout's axes, after those of a cell array with one element a link or a BS."""
    key = layout.strip().lower().replace("_", "-")
    require_choice("layout", key, LAYOUTS)
    names = LAYOUTS[key].split(",")
    absent = [owner for owner in ("user", "bs") if owner not in names]
    if variable.cell_axes and absent:
        names = absent[-variable.cell_axes :] + names
    if uplink and {"user", "bs"} <= set(names):  # These programs put the receiver first.
        names = [{"user": "bs", "bs": "user"}.get(name, name) for name in names]
    return tuple(names)


def needed_lengths(network: Network) -> dict[str, int]:
    """How long each antenna axis must be. Where cells differ, the smaller are padded."""
    return {
        "rx": network.shape[0],
        "user": network.total_users,
        "rx_ant": max(network.user_antennas),
        "tx": network.shape[1],
        "bs": network.cells,
        "tx_ant": max(network.bs_antennas),
    }


def readings(
    variable: Variable, network: Network | None, uplink: bool = False, paths: bool = False
) -> list[str]:
    """Options that fit the array's shape, and the network if there is one. Likeliest first.

    Args:
        variable: an array with unnamed axes.
        network: what it should hold.
        uplink: whether it holds the uplink.
        paths: whether the file has delays, so that the array may hold path gains.
    """
    options: list[tuple[str, tuple[str, ...]]] = []
    for layout in LAYOUTS:
        names = layout_axes(layout, variable, uplink)
        # MATLAB's dropped axes would let any array pass for any longer layout.
        likely = network is not None or len(names) <= max(4, len(variable.shape))
        if likely and (paths or "path" not in names):
            options.append((f"--layout {layout}", names))
    spelt = [(f"--axes {','.join(n)}", n) for n in _orders(variable, network, uplink)]
    # Of two options that mean the same, the first is listed. A short array is clearer spelt out.
    options = spelt + options if network and len(variable.shape) <= 4 else options + spelt
    found: dict[tuple[str, ...], tuple[int, str]] = {}
    for text, names in options:
        try:
            fitted = named(variable, names)
            cuts = [] if network is None else _cuts(fitted, network, uplink)
        except InputError:
            continue
        if cuts is not None:
            roles = zip(downlink_names(fitted.axes, uplink), fitted.shape, strict=True)
            select = f" --select {','.join(cuts)}" if cuts else ""
            meaning = tuple(name for name, n in roles if n > 1)
            found.setdefault(meaning if network else (text,), (len(cuts), text + select))
    if network is None and len(variable.shape) > 4:
        found = {key: v for key, v in found.items() if v[1].startswith("--layout")} or found
    fewest = min((cuts for cuts, _ in found.values()), default=0)
    return [text for cuts, text in found.values() if cuts == fewest][:_MOST_READINGS]


def _cuts(variable: Variable, network: Network, uplink: bool) -> list[str] | None:
    """What ``--select`` must say to fit the network, or None if the array is too small."""
    needed = needed_lengths(network)
    roles = downlink_names(variable.axes, uplink)
    sizes = [
        (name, length, needed[role])
        for name, role, length in zip(variable.axes, roles, variable.shape, strict=True)
        if role in needed
    ]
    if any(length < need for _, length, need in sizes):
        return None
    return [f"{name}=0:{need}" for name, length, need in sizes if length > need]


def _orders(variable: Variable, network: Network | None, uplink: bool) -> Iterator[tuple[str, ...]]:
    """Namings of the axes. Without a network to test them by, only the customary ones."""
    shape = variable.shape
    if not variable.is_complex and len(shape) > 2 and 2 in (shape[0], shape[-1]):
        end = shape[-1] == 2
        inner = replace(variable, shape=shape[:-1] if end else shape[1:], dtype=COMPLEX)
        for names in _orders(inner, network, uplink):
            yield (*names, "re_im") if end else ("re_im", *names)
    axes = range(len(shape))
    if not 2 <= len(shape) <= _MOST_AXES:
        return
    split = ("user", "rx_ant", "bs", "tx_ant")
    for ports in (("rx", "tx"), split):
        if network is None:
            ends = axes[-len(ports) :], axes[: len(ports)]
            places = [
                tuple(end)
                for end in ends
                if len(end) == len(ports) and (ports != split or len(shape) > 4)
            ]
        else:
            needed = needed_lengths(network)
            places = [
                place
                for place in permutations(axes, len(ports))
                if all(shape[axis] >= needed[p] for axis, p in zip(place, ports, strict=True))
            ]
            places.sort(key=lambda place: sum(shape[axis] for axis in place))
        for place in places[: 4 * _MOST_READINGS]:
            turned = (REVERSED.get(p, p) if uplink else p for p in ports)
            given = dict(zip(place, turned, strict=True))
            free = [axis for axis in axes if axis not in given and shape[axis] > 1]
            choices = [None, *free] if len(free) < 2 else free[::-1]
            for freq in choices if network else choices[:1]:
                batch = {axis: "freq" if axis == freq else "time" for axis in free}
                yield tuple((given | batch).get(axis, "_") for axis in axes)
