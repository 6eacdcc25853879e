id: ceus_goodput_meter
label: CEUS Goodput Meter
category: '[gr-ceus]/Watch and Record'
flags: [python]

parameters:
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: 5e6
-   id: period
    label: Period (s)
    dtype: real
    default: '1'
-   id: cumulative
    label: Figures For
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: [The whole run, Each period]
    hide: part
-   id: clock
    label: Air Time From
    dtype: string
    default: samples
    options: [samples, host]
    option_labels: [The samples, The host's clock]
    hide: part

inputs:
-   domain: stream
    dtype: complex
    hide: ${ clock != 'samples' }
-   domain: message
    id: payload
-   domain: message
    id: offered
    optional: true

outputs:
-   domain: message
    id: goodput
    optional: true
-   domain: message
    id: status
    optional: true

asserts:
- ${ sample_rate >= 1 }
- ${ period >= 0.001 }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.goodput_meter(
            sample_rate=${sample_rate},
            period=${period},
            cumulative=${cumulative},
            clock=${clock},
        )
    callbacks:
    - set_sample_rate(${sample_rate})

documentation: |-
    Measures what users receive. Goodput is the payload bits delivered intact, over all the air time
    that has passed. In a Python snippet, figures() gives a dictionary and table() a text.

    Inputs
      in: samples, only to be counted: any antenna of a receiver, or of a transmitter that feeds a
        simulator.
      payload: from any number of receivers.
      offered: the payloads that the transmitter is given. Without them there is no delay.
    Outputs
      goodput: a dictionary each period: bit/s/Hz, Mbit/s, and the median and 99th-percentile delay,
        in all and for each user.
      status: counters, and the figures for all users together.

    Parameters
      Sample Rate: Turns samples into air time, and bit/s into bit/s/Hz.
      Period: Air time between messages.
      Figures For: Give figures for the whole run so far, and not for the last period alone.
      Air Time From: Air time is the count of samples, or with radios the host's clock.
file_format: 1
