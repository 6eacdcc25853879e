id: ceus_monitor
label: CEUS Monitor
category: '[gr-ceus]/Watch and Record'
flags: [python]

parameters:
-   id: period
    label: Period (s)
    dtype: real
    default: '1.0'

inputs:
-   domain: message
    id: status
-   domain: message
    id: quality
    optional: true
-   domain: message
    id: offered
    optional: true

outputs:
-   domain: message
    id: status
    optional: true

asserts:
- ${ period >= 0.01 }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.monitor(
            period=${period},
        )

documentation: |-
    Prints one line each period: users, SINR, goodput and losses, or the likely cause when nothing
    flows. It speaks of the base station, the users or both, as it is connected.

    Inputs
      status: from a transmitter, any number of receivers, and any other CEUS blocks.
      quality: from the transmitter, for the base station's SINR and the users served.
      offered: the payloads that the transmitter is given. With their size, the base station's
        goodput is in Mbit/s; without, in payloads a second.
    Outputs
      status: counters, and the reason for the last rejected message.

    Parameters
      Period: Between lines, on the host's clock. Each line counts that period alone.
file_format: 1
