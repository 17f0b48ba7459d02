id: iaibc_base_station
label: iaibc Base Station
category: '[iaibc]'
flags: [python, throttle]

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
- id: antennas
  label: Antennas
  dtype: int
  default: '3'
  hide: part

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ antennas }

templates:
  imports: import flowgraphs.blocks
  make: |-
    flowgraphs.blocks.BaseStation(${rig}, ${cell})

documentation: |-
  Frames of preamble, sounding and payload, precoded on each subcarrier and within full scale. Each frame's first sample has the tags tx_time and burst_len.

file_format: 1
