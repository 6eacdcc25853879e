id: ceus_simulation
label: CEUS Simulated Air and Users
category: '[gr-ceus]/Simulate'
flags: [python]

parameters:
-   id: preset
    label: Preset
    options: [none, recommended]
    option_labels: [Own settings, Recommended link]
    dtype: string
    default: none
-   id: n_tx
    label: Transmit Antennas
    dtype: int
    default: '8'
-   id: n_users
    label: Users
    dtype: int
    default: '20'
-   id: n_rx
    label: Receive Antennas
    dtype: raw
    default: '2'
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: doppler_hz
    label: Doppler (Hz)
    dtype: raw
    default: '0'
    hide: ${ 'all' if channel_file and not doppler_hz else 'none' }
-   id: path_loss_db
    label: Path Loss (dB)
    dtype: raw
    default: '0'
    hide: ${ 'part' if path_loss_db == 0 else 'none' }
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: 5e6
-   id: multipath
    label: Multipath
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: model
    label: Indoor Model
    dtype: string
    default: ''
    options: ['', ieee-b, ieee-c, ieee-d, ieee-e, ieee-f]
    option_labels: [None, IEEE B, IEEE C, IEEE D, IEEE E, IEEE F]
    hide: ${ 'none' if model else 'part' }
-   id: channel_file
    label: Channel File
    dtype: file_open
    default: ''
    hide: ${ 'none' if channel_file else 'part' }
-   id: axes
    label: File's Axes
    dtype: string
    default: ''
    hide: ${ 'part' if channel_file else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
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
-   id: chosen_users
    label: Chosen Users
    dtype: int_vector
    default: ()
    hide: ${ 'none' if len(chosen_users) else 'part' }
-   id: options
    label: More Options
    dtype: string
    default: ''
    hide: ${ 'none' if options else 'part' }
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
-   id: interferer_db
    label: Interferer (dB)
    dtype: raw
    default: None
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_tx }

outputs:
-   domain: message
    id: feedback
    optional: true
-   domain: message
    id: payload
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: user_payload
    optional: true
    multiplicity: ${ max(len(chosen_users), 1) }
    hide: ${ len(chosen_users) == 0 }
-   domain: message
    id: symbols
    optional: true
    multiplicity: ${ max(len(chosen_users), 1) }
    hide: ${ len(chosen_users) == 0 }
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
- ${ 0 <= n_users <= 128 }
- ${ all(0 <= user < (n_users or 128) for user in chosen_users) }
- ${ -100 <= snr_db <= 200 }
- ${ sample_rate >= 1 }
- ${ seed >= 0 }
- ${ fft_len in (32, 64, 128, 256, 512, 1024) }
- ${ 4 <= cp_len <= fft_len // 2 }
- ${ 32 <= data_symbols <= min(2048, 2**18 // fft_len) }
- ${ 0 <= n_subbands <= fft_len * 13 // 16 }

templates:
    imports: from gr_ceus.sim.loop.simulation import simulation as ceus_simulation
    make: |-
        ceus_simulation(
            n_tx=${n_tx},
            n_users=${n_users},
            n_rx=${n_rx},
            snr_db=${snr_db},
            doppler_hz=${doppler_hz},
            path_loss_db=${path_loss_db},
            sample_rate=${sample_rate},
            multipath=${multipath},
            channel_file=${channel_file},
            axes=${axes},
            model=${model},
            seed=${seed},
            n_subbands=${n_subbands},
            chosen_users=${chosen_users},
            options=${options},
            preset=${preset},
            cell_id=${cell_id},
            interferer_db=${interferer_db},
        % if preset() == 'none':
            fft_len=${fft_len},
            cp_len=${cp_len},
            data_symbols=${data_symbols},
            bundle=${bundle},
            compact=${compact},
        % endif
        )
    callbacks:
    - set_interferer_db(${interferer_db})
    - set_snr_db(${snr_db})
    - set_doppler_hz(${doppler_hz})

documentation: |-
    The air and all its users: the channel simulator, in a process of its own on free ports, and a
    CEUS Receiver for each user. Its time is the count of samples, so give a pipelined transmitter
    a Lead Time of 0. It ends when its input has.

    Inputs
      in: the transmitter's antennas.
    Outputs
      feedback: estimates and reports, for the transmitter.
      payload: those of all users, each with its user.
      status: the counters of all receivers, and what went wrong with the simulator.
      user_payload: the payloads of the first chosen user, of the second, and so on.
      symbols: their equalized symbols, for constellation sinks.
      all_symbols: equalized symbols of all users, for a CEUS Dashboard.

    Parameters
      Indoor Model: one of IEEE 802.11's, in place of Rayleigh fading. The SNR is then that at 8.7
        m, and users are between 5 and 15 m unless Options has --distances.
      Interferer: Its level over the signal, or None. Its band and bursts are among the options.
      Users: with a channel file, 0 takes all that it has.
      Receive Antennas: one count, or a list with one for each user. 0 takes the file's.
      SNR: total transmit power over a user's noise, before path loss.
      Doppler: the largest shift of all users, or a list with one for each.
      Path Loss: the spread from the first user to the last, or a list with one for each.
      Sample Rate: the transmitter's.
      Multipath: eight taps, or all of the file's subcarriers, in place of a flat channel.
      Channel File, File's Axes: channels to replay in place of the fading model, and the order of
        their axes, such as time,user,rx,tx.
      Seed: fixes the channel, the noise and the impairments.
      Chosen Users: a list of those who get ports of their own.
      More Options: other channel options and impairments of gr-ceus simulate, such as --cfo 0.2.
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
