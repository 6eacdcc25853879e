id: ceus_traffic_source
label: CEUS Traffic Source
category: '[gr-ceus]/Carry Data'
flags: [python]

parameters:
-   id: n_users
    label: Users
    dtype: int
    default: '20'
-   id: payload_bytes
    label: Payload Bytes
    dtype: int
    default: '500'
-   id: traffic
    label: Traffic
    hide: part
    dtype: string
    default: ''
-   id: seed
    label: Seed
    hide: part
    dtype: int
    default: '0'

inputs:
-   domain: message
    id: backlog

outputs:
-   domain: message
    id: payload
    optional: true
-   domain: message
    id: status
    optional: true

asserts:
- ${ 1 <= n_users <= 16384 }
- ${ 8 <= payload_bytes <= 16384 }
- ${ seed >= 0 }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.traffic_source(
            n_users=${n_users},
            payload_bytes=${payload_bytes},
            traffic=${traffic},
            seed=${seed},
        )

documentation: |-
    Keeps every user's queue full of test payloads that a CEUS Traffic Sink can check.

    Inputs
      backlog: from the transmitter or framer.
    Outputs
      payload: for the transmitter or framer.
      status: how many were offered.

    Parameters
      Users: It serves ids from 0 up to one less than this, unless the traffic has counts of its
        own.
      Payload Bytes: The size of each payload, except for a call's.
      Traffic: Counts of users and their kinds, as in 3full+7voice. The kinds are full, idle, voice,
        cbr@RATE, poisson@RATE and ftp@RATE. Without any, all queues are kept full.
      Seed: Fixes the times of arrival.
file_format: 1
