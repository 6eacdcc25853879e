id: ceus_precoder
label: CEUS Precoder
category: '[gr-ceus]/Schedule and Precode'
flags: [python]

parameters:
-   id: n_tx
    label: Transmit Antennas
    dtype: int
    default: '8'
-   id: n_streams
    label: Streams
    dtype: int
    default: '0'
    hide: part
-   id: fft_len
    label: FFT Length
    dtype: int
    default: '1'
    hide: part
-   id: backoff_db
    label: Back-off (dB)
    dtype: real
    default: '30'
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: part
-   id: occupied_carriers
    label: Occupied Carriers
    dtype: raw
    default: None
    hide: ${ 'none' if fft_len > 1 else 'all' }
-   id: tag_all_outputs
    label: Tag All Outputs
    dtype: bool
    default: 'True'
    hide: part
    options: ['True', 'False']
    option_labels: ['Yes', 'No']

inputs:
-   domain: stream
    dtype: complex
    vlen: ${ fft_len }
    multiplicity: ${ n_streams or n_tx }
-   domain: message
    id: schedule
    optional: true

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ fft_len }
    multiplicity: ${ n_tx }
-   domain: message
    id: status
    optional: true

asserts:
- ${ 1 <= n_tx <= 256 }
- ${ 0 <= n_streams <= 256 }
- ${ 1 <= fft_len <= 4096 }
- ${ -100 <= backoff_db <= 200 }
- ${ calibration is None or len(calibration) in (0, n_tx) }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.precoder(
            n_tx=${n_tx},
            n_streams=${n_streams},
            fft_len=${fft_len},
            backoff_db=${backoff_db},
            calibration=${calibration},
            occupied_carriers=${occupied_carriers},
            tag_all_outputs=${tag_all_outputs},
        )
    callbacks:
    - set_backoff_db(${backoff_db})
    - set_calibration(${calibration})

documentation: |-
    Multiplies the streams by the schedule's matrix. Until it has a schedule, it sends zeros.
    Its Back-off of 30 dB keeps a scheduler's Power of 100 well within a radio's range of ±1.

    Inputs
      in: unit-power symbols. A schedule tag on the first input changes the matrix on exactly that
        sample.
      schedule: changes the matrix on the next sample, for a transmit chain without tags.
    Outputs
      out: one for each antenna. Each carries the first input's tags.
      status: counters, among them the samples beyond ±1 if FFT Length is 1.

    Parameters
      Transmit Antennas: The base station's antennas, M.
      Streams: The number of inputs (0: one for each antenna). Those not in a schedule are ignored.
      FFT Length: 1 for plain samples. Otherwise items are vectors of bins, DC in the middle.
      Back-off: Lowers all antennas alike. If clipping persists, the log names the value needed.
      Calibration: None, or a complex factor for each antenna.
      Occupied Carriers: Those that the estimates cover, in their order, written as for the OFDM
        Carrier Allocator. Other bins take the nearest one's matrix. None stands for gr-ceus's own,
        52 of 64.
      Tag All Outputs: If off, only the first output carries tags.
file_format: 1
