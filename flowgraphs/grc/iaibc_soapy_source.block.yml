id: iaibc_soapy_source
label: iaibc Soapy Source
category: '[iaibc]'
flags: [python, throttle]

parameters:
- id: rig
  label: Rig
  dtype: raw
  default: 'rig'
  hide: part
- id: node
  label: Node
  dtype: string
  default: '"node"'
- id: device
  label: Device
  dtype: string
  default: '"driver=bladerf,serial=?"'
- id: channels
  label: Channels
  dtype: int_vector
  default: '[0, 1]'
- id: center_hz
  label: Centre (Hz)
  dtype: real
  default: '2.45e9'
- id: gain_db
  label: Gain (dB)
  dtype: real
  default: '0'
- id: port
  label: Connector
  dtype: string
  default: '"RX"'
  hide: part

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ len(channels) }

templates:
  imports: import flowgraphs.radios
  make: |-
    flowgraphs.radios.SoapyReceiver(
        ${rig}, ${node}, ${device}, ${channels}, ${center_hz}, ${gain_db}, ${port})
  callbacks:
  - set_center_hz(${center_hz})

documentation: |-
  A receiver through SoapySDR. Its samples carry no time, so its users must search for bursts, and the flowgraph needs a USRP block to number them.

file_format: 1
