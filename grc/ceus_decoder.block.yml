id: ceus_decoder
label: CEUS Decoder
category: '[gr-ceus]/Build a Link from Parts'
flags: [python]

parameters:
-   id: preset
    label: Preset
    options: [none, recommended]
    option_labels: [Own settings, Recommended link]
    dtype: string
    default: none
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: n_rx
    label: Receive Antennas
    dtype: int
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
-   id: bundle
    label: Bundle (subcarriers)
    hide: ${ 'part' if preset == 'none' else 'all' }
    dtype: int
    default: '1'
    category: Frame
-   id: cell_id
    label: Cell ID
    hide: part
    dtype: int
    default: '0'

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_rx }

outputs:
-   domain: message
    id: payload
    optional: true
-   domain: message
    id: report
    optional: true
-   domain: message
    id: symbols
    optional: true
-   domain: message
    id: status
    optional: true

asserts:
- ${ 0 <= user <= 65534 }
- ${ 1 <= n_rx <= 32 }
- ${ 1 <= n_tx <= 64 }
- ${ 32 <= fft_len <= 1024 }
- ${ 4 <= cp_len <= 512 }
- ${ 32 <= data_symbols <= 2048 }
- ${ 1 <= bundle <= 2 }
- ${ 0 <= cell_id <= 65535 }
- ${ fft_len in (32, 64, 128, 256, 512, 1024) }
- ${ 4 <= cp_len <= fft_len // 2 }
- ${ 32 <= data_symbols <= min(2048, 2**18 // fft_len) }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.decoder(
            user=${user},
            n_rx=${n_rx},
            n_tx=${n_tx},
            preset=${preset},
            cell_id=${cell_id},
        % if preset() == 'none':
            fft_len=${fft_len},
            cp_len=${cp_len},
            data_symbols=${data_symbols},
            bundle=${bundle},
        % endif
        )

documentation: |-
    Finds the frames that serve this user, then combines, equalizes, decodes and checks each CRC.

    Inputs
      in: the samples of each of the user's antennas. No tags are needed.
    Outputs
      payload: intact PDUs, with user, number, frame and sinr_db.
      report: measured SINR and CRC failures, for the framer.
      symbols: equalized symbols, for a constellation sink in message mode.
      status: counts of frames and payloads, and the frequency offset.

    Parameters
      User: The id by which payloads and schedules know the user.
      Receive Antennas: The user's antennas, N.
      Transmit Antennas: The base station's antennas, M. The same at both ends.
      FFT Length: Points of the FFT, a power of two. The same at both ends.
      Cyclic Prefix: The cyclic prefix, at most half of the FFT. The same at both ends.
      Data Symbols: OFDM symbols of data in a frame. A receiver follows what the header says.
      Bundle: How many neighbours share a precoder. With 2 the frame is lean: its reference signals
        lie on combs, and take a quarter to half of the symbols. The same at both ends.
      Preset: The recommended link has lean frames, the pipeline, compact CSI, proportional
        fairness, coordinated block diagonalization, and a part for short payloads. Choose it at
        both ends. In Python, any argument that you also give takes precedence.
      Cell ID: Tells this base station and its users from their neighbours. The same at both ends.
file_format: 1
