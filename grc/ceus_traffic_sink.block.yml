id: ceus_traffic_sink
label: CEUS Traffic Sink
category: '[gr-ceus]/Carry Data'
flags: [python]

inputs:
-   domain: message
    id: payload

outputs:
-   domain: message
    id: status
    optional: true

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.traffic_sink()

documentation: |-
    Checks every byte of the payloads from a CEUS Traffic Source. In a Python snippet,
    wait_for(count, seconds) blocks until that many are intact.

    Inputs
      payload: from any number of receivers.
    Outputs
      status: counts of intact and rejected payloads, after every hundredth.

file_format: 1
