id: ceus_feedback_source
label: CEUS Feedback Source
category: '[gr-ceus]'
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

outputs:
-   domain: message
    id: out
-   domain: message
    id: status
    optional: true

templates:
    imports: from gr_ceus.blocks.feedback import feedback_source
    make: |-
        feedback_source(
            address=${address},
            bind=${bind},
        )

documentation: |-
    Receives messages from any number of CEUS Feedback Sinks or ZMQ PUSH Message Sinks. It checks
    every length in a message before GNU Radio reads it, and drops what is malformed.

    Outputs
      out: the messages, usually for a transmitter's feedback port.
      status: the counts received and rejected, and hangups: connections that the peer closed, or
        that carried a message of over 64 MiB.
    Parameters
      Address: where to listen. The default admits only this host; for others, give the address of
        a network interface that you trust. If the port is taken, the block says so and tries again.
      Connection: one end binds, and the other connects.

file_format: 1
