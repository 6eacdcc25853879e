id: ceus_stream_router
label: CEUS Stream Router
category: '[gr-ceus]/Schedule and Precode'
flags: [python]

parameters:
-   id: n_users
    label: Users
    dtype: int
    default: '4'
-   id: n_streams
    label: Streams
    dtype: int
    default: '8'
-   id: packet_len
    label: Packet Length
    dtype: int
    default: '480'
-   id: length_tag_key
    label: Length Tag Key
    dtype: string
    default: packet_len
    hide: part
-   id: vlen
    label: Vector Length
    dtype: int
    default: '1'
    hide: part
-   id: patience
    label: Patience (s)
    dtype: real
    default: '0.1'
    hide: part

inputs:
-   domain: stream
    label: user
    dtype: complex
    vlen: ${ vlen }
    multiplicity: ${ n_users }
-   domain: message
    id: schedule

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ vlen }
    multiplicity: ${ n_streams }
-   domain: message
    id: backlog
    optional: true
-   domain: message
    id: status
    optional: true

asserts:
- ${ 1 <= n_users <= 16384 }
- ${ 1 <= n_streams <= 256 }
- ${ 1 <= packet_len <= 1048576 }
- ${ 1 <= vlen <= 4096 }
- ${ patience >= 0 }
- ${ 1 <= packet_len * vlen <= 2**20 }

templates:
    imports: from gr_ceus.blocks.stream_router import stream_router
    make: |-
        stream_router(
            n_users=${n_users},
            n_streams=${n_streams},
            packet_len=${packet_len},
            length_tag_key=${length_tag_key},
            vlen=${vlen},
            patience=${patience},
        )

documentation: |-
    Sends each served user's symbols to the precoder input that the schedule gives it, for a
    transmit chain of your own. It reads nothing from a user who is not served, and nothing at all
    before the first schedule. It ends when every input has ended and been sent.

    Inputs
      user: the symbols of user 0, 1 and so on. Their tags travel with them.
      schedule: takes effect with the next packet, whose first item it tags for the precoder.
    Outputs
      out: the schedule's streams, as packets in step. Streams that it does not use are zeros.
      backlog: who has data, so that a scheduler can leave out the others.
      status: the counts schedules, packets and padded.

    Parameters
      Users: The number of inputs.
      Streams: The number of outputs, the same as the precoder's inputs.
      Packet Length: Make it fill whole OFDM symbols.
      Length Tag Key: For tagged-stream blocks. If empty, no length tags are added.
      Vector Length: Above 1 if the items are already OFDM symbols.
      Patience: How long the others wait for a served user who runs short. Then zeros stand in.
file_format: 1
