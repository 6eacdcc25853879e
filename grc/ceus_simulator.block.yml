id: ceus_simulator
label: CEUS Simulator Process (ZMQ)
category: '[gr-ceus]/Simulate'
flags: [python]

parameters:
-   id: tx
    label: Transmitter Address
    dtype: string
    default: tcp://127.0.0.1:5550
-   id: port
    label: First User Port
    dtype: int
    default: '5560'
-   id: n_users
    label: Users
    dtype: int
    default: '20'
-   id: n_tx
    label: Transmit Antennas
    dtype: int
    default: '8'
-   id: n_rx
    label: Receive Antennas
    dtype: raw
    default: '2'
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: options
    label: More Options
    dtype: string
    default: ''

asserts:
- ${ 1 <= n_users <= 128 }
- ${ 0 < port <= 65407 }
- ${ 1 <= n_tx <= 256 }
- ${ 1 <= n_rx <= 32 if isinstance(n_rx, int) else len(n_rx) == n_users }

templates:
    imports: from gr_ceus.sim.air.process import SimulatorProcess
    make: |-
        SimulatorProcess(
            "--tx={} --port={} --users={} --n-tx={} --n-rx='{}' --snr-db={} {}".format(
                ${tx}, ${port}, ${n_users}, ${n_tx}, ${n_rx}, ${snr_db}, ${options}
            )
        )
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    Runs gr-ceus simulate as a separate process for as long as the flowgraph lives. It has no
    ports: it pulls vectors of all antennas from a ZMQ PUSH Sink, and pushes each user's samples
    to a ZMQ PULL Source on 127.0.0.1. CEUS Simulated Air and Users does that wiring for you.

    Parameters
      Transmitter Address: that of the ZMQ PUSH Sink.
      First User Port: user k's samples are on this port + k.
      Users, Transmit Antennas: the size of the channel.
      Receive Antennas: one count, or a list with one for each user.
      SNR: total transmit power over a user's noise.
      More Options: any others of gr-ceus simulate, such as --wideband --cfo 0.2.

file_format: 1
