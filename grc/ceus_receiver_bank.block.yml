id: ceus_receiver_bank
label: CEUS Receiver Bank (ZMQ)
category: '[gr-ceus]/Simulate'
flags: [python]

parameters:
-   id: preset
    label: Preset
    options: [none, recommended]
    option_labels: [Own settings, Recommended link]
    dtype: string
    default: none
-   id: port
    label: First User Port
    dtype: int
    default: '5560'
-   id: n_users
    label: Users
    dtype: int
    default: '20'
-   id: n_rx
    label: Receive Antennas
    dtype: raw
    default: '2'
-   id: n_tx
    label: Transmit Antennas
    dtype: int
    default: '8'
-   id: fft_len
    label: FFT Length
    category: Frame
    dtype: int
    default: '64'
    hide: ${ 'part' if preset == 'none' else 'all' }
-   id: cp_len
    label: Cyclic Prefix
    category: Frame
    dtype: int
    default: '16'
    hide: ${ 'part' if preset == 'none' else 'all' }
-   id: data_symbols
    label: Data Symbols
    category: Frame
    dtype: int
    default: '160'
    hide: ${ 'part' if preset == 'none' else 'all' }
-   id: n_subbands
    label: Subbands
    category: Frame
    dtype: int
    default: '0'
    hide: part
-   id: n_shown
    label: Symbol Outputs
    dtype: int
    default: '0'
    hide: part
-   id: bundle
    label: Bundle (subcarriers)
    hide: ${ 'part' if preset == 'none' else 'all' }
    dtype: int
    default: '1'
    category: Frame
-   id: compact
    label: Compact
    hide: ${ 'part' if preset == 'none' else 'all' }
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Frame
-   id: cell_id
    label: Cell ID
    hide: part
    dtype: int
    default: '0'

outputs:
-   domain: message
    id: payload
    optional: true
-   domain: message
    id: feedback
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: symbols
    optional: true
    multiplicity: ${ max(n_shown, 1) }
    hide: ${ n_shown == 0 }
-   domain: message
    id: all_symbols
    optional: true

asserts:
- ${ 1 <= n_tx <= 64 }
- ${ 32 <= fft_len <= 1024 }
- ${ 4 <= cp_len <= 512 }
- ${ 32 <= data_symbols <= 2048 }
- ${ n_subbands >= 0 }
- ${ 1 <= bundle <= 2 }
- ${ 0 <= cell_id <= 65535 }
- ${ 1 <= n_users <= 128 }
- ${ 0 < port <= 65407 }
- ${ 1 <= n_rx <= 32 if isinstance(n_rx, int) else len(n_rx) == n_users }
- ${ fft_len in (32, 64, 128, 256, 512, 1024) }
- ${ 4 <= cp_len <= fft_len // 2 }
- ${ 32 <= data_symbols <= min(2048, 2**18 // fft_len) }
- ${ 0 <= n_subbands <= fft_len * 13 // 16 }
- ${ 0 <= n_shown <= n_users }

templates:
    imports: from gr_ceus.sim.loop.receiver_bank import receiver_bank
    make: |-
        receiver_bank(
            ["tcp://127.0.0.1:%d" % (${port} + user) for user in range(${n_users})],
            n_rx=${n_rx},
            n_tx=${n_tx},
            n_subbands=${n_subbands},
            preset=${preset},
            cell_id=${cell_id},
        % if preset() == 'none':
            fft_len=${fft_len},
            cp_len=${cp_len},
            data_symbols=${data_symbols},
            bundle=${bundle},
            compact=${compact},
        % endif
        )

documentation: |-
    A ZMQ PULL Source and a CEUS Receiver for each user of a channel simulator on this host.
    CEUS Simulated Air and Users holds both this and the simulator.

    Outputs
      payload, feedback, status: those of all the receivers.
      symbols: equalized symbols of user 0, user 1 and so on, for constellation sinks.
      all_symbols: equalized symbols of all users, for a CEUS Dashboard.

    Parameters
      First User Port, Users: as at the simulator.
      Receive Antennas: one count, or a list with one for each user.
      Symbol Outputs: how many users have one.
      Transmit Antennas: The base station's antennas, M. The same at both ends.
      FFT Length: Points of the FFT, a power of two. The same at both ends.
      Cyclic Prefix: The cyclic prefix, at most half of the FFT. The same at both ends.
      Data Symbols: OFDM symbols of data in a frame. A receiver follows what the header says.
      Subbands: Matrices in a CSI report. 1 suits a flat channel, and 0 gives one for each bundle.
      Bundle: How many neighbours share a precoder. With 2 the frame is lean: its reference signals
        lie on combs, and take a quarter to half of the symbols. The same at both ends.
      Compact: Send each CSI report as a few quantized values, from which the base station
        interpolates.
      Preset: The recommended link has lean frames, the pipeline, compact CSI, proportional
        fairness, coordinated block diagonalization, and a part for short payloads. Choose it at
        both ends. In Python, any argument that you also give takes precedence.
      Cell ID: Tells this base station and its users from their neighbours. The same at both ends.
file_format: 1
