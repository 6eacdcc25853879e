id: ceus_byte_sink
label: CEUS Byte Sink
category: '[gr-ceus]/Carry Data'
flags: [python]

parameters:
-   id: user
    label: User
    dtype: int
    default: '0'

inputs:
-   domain: message
    id: payload

outputs:
-   domain: stream
    dtype: byte
-   domain: message
    id: status
    optional: true

asserts:
- ${ 0 <= user <= 65534 }

templates:
    imports: from gr_ceus import blocks as ceus
    make: ceus.byte_sink(user=${user})

documentation: |-
    Joins one user's payloads into a byte stream, and ignores those of other users. If the link has
    given up a payload, it logs where the gap is.

    Inputs
      payload: from any number of receivers, or from a simulation.
    Outputs
      out: the bytes, in the order in which they were sent.
      status: the payloads and bytes delivered, and the payloads missing.

    Parameters
      User: The id by which payloads and schedules know the user.
file_format: 1
