id: ceus_clip_counter
label: CEUS Clip Counter
category: '[gr-ceus]/Schedule and Precode'
flags: [python]

parameters:
-   id: n_tx
    label: Transmit Antennas
    dtype: int
    default: '8'

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_tx }

outputs:
-   domain: message
    id: status
    optional: true

asserts:
- ${ 1 <= n_tx <= 256 }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.clip_counter(
            n_tx=${n_tx},
        )

documentation: |-
    Counts the samples whose real or imaginary part lies beyond ±1, which a radio would clip. Put
    it after the OFDM modulator of a transmit chain of your own. If clipping persists, it logs the
    back-off that would end it.

    Inputs
      in: the samples of each antenna.
    Outputs
      status: the count, as clipped.

    Parameters
      Transmit Antennas: The base station's antennas, M.
file_format: 1
