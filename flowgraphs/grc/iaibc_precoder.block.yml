id: iaibc_precoder
label: iaibc Precoder
category: '[iaibc]'
flags: [python]

parameters:
- id: rig
  label: Rig
  dtype: raw
  default: 'rig'
  hide: part
- id: cell
  label: Cell
  dtype: int
  default: '0'
- id: symbols
  label: Symbols a frame
  dtype: int
  default: '36'
- id: streams
  label: Streams
  dtype: int
  default: '2'
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '3'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ streams }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ antennas }

templates:
  imports: import flowgraphs.blocks
  make: |-
    flowgraphs.blocks.Precoder(${rig}, ${cell}, ${symbols})

documentation: |-
  Per-subcarrier precoding alone, for a modem of your own. Items are subcarriers, rising, one OFDM symbol after another. The generation changes only between frames.

file_format: 1
