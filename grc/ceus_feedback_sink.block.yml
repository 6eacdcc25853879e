id: ceus_feedback_sink
label: CEUS Feedback Sink
category: '[gr-ceus]/Run a Link'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5551
-   id: bind
    label: Connection
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Connect, Bind]
    hide: part
-   id: queue_length
    label: Queue Length
    dtype: int
    default: '256'
    hide: part
-   id: max_age
    label: Max Age (s)
    dtype: real
    default: '1.0'
    hide: part
-   id: key_file
    label: Key File
    hide: part
    dtype: string
    default: ''

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: status
    optional: true

asserts:
- ${ 1 <= queue_length <= 65536 }
- ${ max_age >= 0 }

templates:
    imports: from gr_ceus.blocks.feedback import feedback_sink
    make: |-
        feedback_sink(
            address=${address},
            bind=${bind},
            queue_length=${queue_length},
            max_age=${max_age},
            key_file=${key_file},
        )

documentation: |-
    Sends messages to a CEUS Feedback Source or a ZMQ PULL Message Source. It never blocks: while
    the other end is away it drops the oldest messages, so that a base station which comes back
    gets fresh ones.

    Inputs
      in: any messages, usually a receiver's feedback.
    Outputs
      status: the counts sent, queued and dropped.

    Parameters
      Address: The base station's, such as tcp://192.168.1.10:5551, with an IPv6 address in
        brackets, or with a host's name. The default admits only its own host.
      Connection: One end binds, and the other connects. If the port is taken, it says so and tries
        again.
      Queue Length: What waits while nothing takes it.
      Max Age: How long a message waits (0: no limit).
      Key File: A file from `gr-ceus keygen`, the same at both ends. Peers without it are refused,
        and the feedback is encrypted. Empty: anyone may connect.
file_format: 1
