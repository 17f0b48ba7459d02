"""From a file's contents to one complex array with the standard axes."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path

from iaibc import InputError, Network
from testbed.channels import choice, layouts, paths
from testbed.channels.axes import named, parse_axes, selected, standardised, with_parts_joined
from testbed.channels.variable import Contents, Variable


@dataclass(frozen=True)
class Recipe:
    """How to find the channel in a file. ``open_trace`` describes the fields."""

    axes: str | None = None
    layout: str | None = None
    variable: str | None = None
    select: str | None = None
    uplink: bool = False
    delays: str | None = None
    frequencies: str | None = None

    def apply(self, contents: Contents, path: Path, network: Network | None) -> Variable:
        """The downlink, with axes in the order of ``axes.STANDARD``.

        The network only serves to suggest axes where none were given.
        """
        if self.axes is not None and self.layout is not None:
            raise InputError("Give either --axes or --layout, which stands for a list of axes.")
        variable = self._named(
            choice.choose(contents, self.variable, path), contents, path, network
        )
        variable = with_parts_joined(variable)
        if "path" in variable.axes:
            delays = paths.aligned_delays(contents, variable, self.delays)
            variable = paths.response(variable, delays, paths.frequency_grid(self.frequencies))
        elif self.delays is not None or self.frequencies is not None:
            raise InputError(
                "--delays and --frequencies are for path gains, but no axis is named path."
            )
        variable = variable.cut(selected(variable, self.select))
        if not variable.is_complex:
            variable = variable.noting(
                f"The array in {path} is real, which a baseband channel seldom is. If imaginary "
                "parts are stored apart, give --variable REAL,IMAG or name their axis re_im."
            )
        return standardised(variable, self.uplink)

    def _named(
        self, variable: Variable, contents: Contents, path: Path, network: Network | None
    ) -> Variable:
        names = None if self.axes is None else parse_axes(self.axes)
        if self.layout is not None:
            names = layouts.layout_axes(self.layout, variable, self.uplink)
        if variable.axes:
            if names is None or [n[:2] for n in names] == [n[:2] for n in variable.axes]:
                return variable
            own = ",".join(variable.axes)
            return variable.noting(f"{path} names its own axes, {own}, and those are used.")
        if names is not None:
            return named(variable, names)
        found = layouts.readings(variable, network, self.uplink, bool(paths.delay_arrays(contents)))
        if network is not None and len(found) == 1 and "--select" not in found[0]:
            option, value = shlex.split(found[0])
            only = replace(self, axes=value) if option == "--axes" else replace(self, layout=value)
            noted = variable.noting(f"Using {found[0]}, the only order that fits the network.")
            return only._named(noted, contents, path, network)
        problem = f"The array in {path} has shape {variable.shape}, and its axes have no names."
        if not found:
            fit = f" No order of them fits the network {network}." if network else ""
            raise InputError(f"{problem}{fit} Give --axes or --layout.")
        raise InputError(f"{problem} Choose, or give your own --axes:\n  " + "\n  ".join(found))
