id: ceus_byte_source
label: CEUS Byte Source
category: '[gr-ceus]/Carry Data'
flags: [python]

parameters:
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: payload_bytes
    label: Payload Bytes
    dtype: int
    default: '1500'
-   id: patience
    label: Patience (s)
    dtype: real
    default: '0.02'
    hide: part

inputs:
-   domain: stream
    dtype: byte
-   domain: message
    id: backlog

outputs:
-   domain: message
    id: payload
-   domain: message
    id: status
    optional: true

asserts:
- ${ 0 <= user <= 65534 }
- ${ 1 <= payload_bytes <= 16384 }
- ${ patience >= 0 }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.byte_source(
            user=${user},
            payload_bytes=${payload_bytes},
            patience=${patience},
        )

documentation: |-
    Cuts a byte stream, such as a file, into payloads for one user. It reads no faster than the
    transmitter's queue has room, so nothing is dropped. Use one for each user.

    Inputs
      in: the bytes.
      backlog: from the transmitter or framer.
    Outputs
      payload: for the transmitter or framer.
      status: the payloads and bytes offered.

    Parameters
      User: The id by which payloads and schedules know the user.
      Payload Bytes: The size of a full payload.
      Patience: Bytes too few for a full payload leave in a shorter one after this long.
file_format: 1
