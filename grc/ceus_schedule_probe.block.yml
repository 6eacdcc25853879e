id: ceus_schedule_probe
label: CEUS Schedule Probe
category: '[gr-ceus]/Watch and Record'
flags: [python]

parameters:
-   id: n_users
    label: Users
    dtype: int
    default: '20'
-   id: history
    label: History
    dtype: int
    default: '100'

inputs:
-   domain: message
    id: schedule

outputs:
-   label: sum_rate
    domain: stream
    dtype: float
    vlen: ${ history }
-   label: user_rates
    domain: stream
    dtype: float
    vlen: ${ n_users }
-   domain: message
    id: status
    optional: true

asserts:
- ${ 2 <= n_users <= 16384 }
- ${ 2 <= history <= 10000 }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.schedule_probe(
            n_users=${n_users},
            history=${history},
        )

documentation: |-
    Turns schedules into float vectors for QT GUI Vector Sinks. Each is sent twice.

    Inputs
      schedule: from the scheduler or transmitter.
    Outputs
      sum_rate: of the last schedules, in bit/s/Hz.
      user_rates: of each user in the newest schedule; zero for those not served.
      status: counters, and the reason for the last rejected message.

    Parameters
      Users: It shows ids from 0 up to one less than this.
      History: How many sum rates are kept.
file_format: 1
