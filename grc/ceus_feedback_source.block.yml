id: ceus_feedback_source
label: CEUS Feedback Source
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
    default: 'True'
    options: ['True', 'False']
    option_labels: [Bind, Connect]
    hide: part
-   id: key_file
    label: Key File
    hide: part
    dtype: string
    default: ''

outputs:
-   domain: message
    id: out
-   domain: message
    id: status
    optional: true
-   domain: message
    id: uplink
    optional: true

templates:
    imports: from gr_ceus.blocks.feedback import feedback_source
    make: |-
        feedback_source(
            address=${address},
            bind=${bind},
            key_file=${key_file},
        )

documentation: |-
    Receives messages from any number of CEUS Feedback Sinks or ZMQ PUSH Message Sinks. It checks
    every length in a message before GNU Radio reads it, and drops what is malformed.

    Outputs
      out: the messages, usually for a transmitter's feedback port.
      status: the counts received and rejected, and hangups: connections that the peer closed, or
        that carried a message of over 64 MiB.
      uplink: the packets of CEUS IP Users, for a CEUS IP Gateway. Beyond loopback it needs a key.

    Parameters
      Address: The base station's, such as tcp://192.168.1.10:5551, with an IPv6 address in
        brackets, or with a host's name. The default admits only its own host.
      Connection: One end binds, and the other connects. If the port is taken, it says so and tries
        again.
      Key File: A file from `gr-ceus keygen`, the same at both ends. Peers without it are refused,
        and the feedback is encrypted. Empty: anyone may connect.
file_format: 1
