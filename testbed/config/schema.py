"""The tables of a rig file. docs/rigs.md describes each field."""

import inspect
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    InstanceOf,
    ValidationInfo,
    create_model,
    model_validator,
)

import iaibc
from iaibc.criteria import CRITERIA
from iaibc.engine import METHODS
from iaibc.errors import require_choice
from iaibc.network import as_network
from testbed.channels import open_trace
from testbed.config.endpoints import check_endpoint
from testbed.config.radios import Radios
from testbed.config.table import Table, choice
from testbed.radio import messages, wire
from testbed.radio.medium import Impairments
from testbed.radio.waveform import BITS_PER_SYMBOL, Waveform

VERSION = 1
MAX_FRAME_SAMPLES = 2**24
"""Of one frame on all antennas together."""

_MAX_DOPPLER_CYCLES = 0.05  # In a frame, over which the emulator moves the taps in a straight line.
_SAMPLES = Path(__file__).parents[1] / "channels" / "samples"


def _beside_the_rig(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError("Write a path, in quotes.")
    text = str(value).replace("\\", "/")
    if text.startswith("sample:"):
        name = text.removeprefix("sample:")
        require_choice("sample", name, [path.stem for path in _SAMPLES.glob("*.npy")])
        return _SAMPLES / f"{name}.npy"
    return Path((info.context or {}).get("folder", ""), Path(text).expanduser())


_Path = Annotated[Path, BeforeValidator(_beside_the_rig)]
_Endpoint = Annotated[str, AfterValidator(lambda text: check_endpoint(text, insecure=True))]
_Decibels = Annotated[float, Field(ge=-100, le=150)]


class Ofdm(Table):
    """``[ofdm]``: the numerology and the frame."""

    sample_rate_hz: float = Field(default=20e6, ge=1e3, le=1e10)
    fft_size: int = Field(default=64, ge=16, le=1024)
    cyclic_prefix: int = Field(default=16, ge=4)
    subcarriers: int = Field(default=48, ge=8)
    dc_null: bool = True
    guard_symbols: int = Field(default=2, ge=1)
    sounding_repeats: int = Field(default=4, ge=2)
    pilot_symbols: int = Field(default=4, ge=1)
    data_symbols: int = Field(default=32, ge=1)
    modulation: Annotated[str, choice("modulation", BITS_PER_SYMBOL)] = "16qam"
    backoff_db: float = Field(default=12.0, ge=0, le=60)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for name, most in (
            ("subcarriers", self.fft_size - self.dc_null),
            ("cyclic_prefix", self.fft_size // 2),
        ):
            if getattr(self, name) > most:
                raise ValueError(f"Lower {name} to at most {most}, or raise fft_size.")
        return self


class Design(Table):
    """``[design]``: the arguments of ``iaibc.design``."""

    snr_db: _Decibels = 30.0
    method: Annotated[str, choice("method", METHODS)] = "auto"
    criterion: Annotated[str, choice("criterion", CRITERIA)] = "sum-rate"
    weights: list[float] | None = None
    basis: str | None = None
    group: int | str | None = None
    max_iterations: int | None = None
    antenna_limit: float | None = None
    power: str | None = None
    combiner: str | None = None
    precision: str | None = None
    search_allocations: bool | None = None
    accelerate: bool | None = None
    threads: int | None = None

    @property
    def options(self) -> dict[str, Any]:
        """Keyword arguments for ``iaibc.design``, ``snr_db`` among them."""
        return self.given(*type(self).model_fields)


class Loop(Table):
    """``[loop]``: where the server listens and speaks, and when its answers take effect."""

    feedback: _Endpoint = "tcp://127.0.0.1:5556"
    publish: _Endpoint = "tcp://127.0.0.1:5555"
    keys: _Path | None = None
    lead_frames: int = Field(default=1, ge=1, le=10**6)
    warm_start: bool = True


# Every way to read a trace is a key of [channel], so a rig reads whatever replay does.
_READING: dict[str, Any] = {
    name: (parameter.annotation | None, None)
    for name, parameter in inspect.signature(open_trace).parameters.items()
    if name not in ("path", "network")
}
if TYPE_CHECKING:
    _Reading = Table
else:
    _Reading = create_model("Reading", __base__=Table, **_READING)


class Channel(_Reading):
    """``[channel]``: what the emulator puts between the antennas."""

    taps: int = Field(default=4, ge=1)
    decay_db: float = Field(default=3.0, ge=0, le=100)
    doppler_hz: float = Field(default=0.0, ge=0)
    trace: _Path | None = None
    frames_per_step: int = Field(default=20, ge=1)
    snr_db: _Decibels | None = None
    timing_offset_samples: int = Field(default=0, ge=0)
    frequency_offset_hz: float = Field(default=0.0, ge=0)
    tx_evm_db: float | None = Field(default=None, ge=-200, le=0)
    clip_level: float | None = Field(default=None, gt=0, le=1e6)

    @property
    def trace_options(self) -> dict[str, Any]:
        """Keyword arguments for ``open_trace``."""
        return self.given(*_READING)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.trace is None:
            if idle := self.model_fields_set & {*self.trace_options, "frames_per_step"}:
                raise ValueError(
                    f'{min(idle)} describes a trace. Add trace = "FILE", or remove it.'
                )
        elif idle := self.model_fields_set & {"taps", "decay_db", "doppler_hz"}:
            raise ValueError(f"{min(idle)} belongs to the multipath model. Remove it, or trace.")
        return self


class Rig(Table):
    """A whole rig file."""

    version: Literal[1]
    description: str = ""
    network: Annotated[InstanceOf[iaibc.Network], BeforeValidator(as_network)]
    ofdm: Ofdm = Ofdm()
    design: Design = Design()
    loop: Loop = Loop()
    channel: Channel = Channel()
    radios: Radios | None = None

    @cached_property
    def waveform(self) -> Waveform:
        """What the radios need to know, in a form that needs only NumPy."""
        n = self.network
        sizes = n.users, n.streams, n.bs_antennas, n.user_antennas
        return Waveform(*sizes, **dict(self.ofdm), csi_snr_db=self.design.snr_db)

    @property
    def impairments(self) -> Impairments:
        """The emulated radios' faults. The SNR is the design's unless the channel has its own."""
        names = "snr_db", "timing_offset_samples", "frequency_offset_hz", "tx_evm_db", "clip_level"
        return Impairments(**{"snr_db": self.design.snr_db, **self.channel.given(*names)})

    def check_design(self) -> None:
        """Meet every refusal of the engine now. This loads its kernels, so it is not automatic."""
        iaibc.design(np.zeros((0, 1, *self.network.shape)), self.network, **self.design.options)

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        w, channel = self.waveform, self.channel
        if w.frame_samples * sum(w.ports) > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"ofdm: a frame has {w.frame_samples:,} samples on each of {sum(w.ports)} "
                f"antennas, past the limit of {MAX_FRAME_SAMPLES:,} in all. Use fewer symbols."
            )
        if messages.size_limit(w) > wire.MAX_BYTES:
            raise ValueError("ofdm.subcarriers: one estimate would pass 256 MiB. Use fewer.")
        for name, most, remedy in (
            ("taps", w.cyclic_prefix, "raise ofdm.cyclic_prefix"),
            (
                "timing_offset_samples",
                w.guard_samples - w.cyclic_prefix,
                "raise ofdm.guard_symbols",
            ),
            (
                "frequency_offset_hz",
                0.45 * w.sample_rate_hz / w.fft_size,
                "space subcarriers wider",
            ),
            ("doppler_hz", _MAX_DOPPLER_CYCLES / w.frame_s, "shorten the frame"),
        ):
            if getattr(channel, name) > most:
                raise ValueError(f"channel.{name}: lower it to at most {most:.6g}, or {remedy}.")
        if self.loop.feedback == self.loop.publish and not self.loop.publish.endswith("*"):
            raise ValueError("loop: feedback and publish are the same. Give each its own port.")
        if self.radios is not None:
            self.radios.check(w)
        return self
