id: ceus_framer
label: CEUS Framer
category: '[gr-ceus]/Build a Link from Parts'
flags: [python, throttle]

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
-   id: sounding
    label: Sounding
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: data_frames
    label: Data Frames
    category: Frame
    dtype: int
    default: '4'
    hide: ${ 'all' if pipelined or preset != 'none' else 'part' }
-   id: timeout
    label: Feedback Timeout (s)
    category: Timing
    dtype: real
    default: '0.5'
    hide: part
-   id: queue_length
    label: Queue Length
    category: Frame
    dtype: int
    default: '256'
    hide: part
-   id: margin_db
    label: SINR Margin (dB)
    category: Frame
    dtype: real
    default: '1.5'
    hide: part
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: 5e6
-   id: lead_time
    label: Lead Time (s)
    category: Timing
    dtype: real
    default: '0.02'
    hide: part
-   id: max_schedules
    label: Stop After (schedules)
    category: Timing
    dtype: int
    default: '0'
    hide: part
-   id: pipelined
    label: Pipelined
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if preset == 'none' else 'all' }
-   id: retries
    label: Retries
    category: Frame
    dtype: int
    default: '8'
    hide: part
-   id: in_flight
    label: Frames in Flight
    category: Timing
    dtype: int
    default: '0'
    hide: ${ 'part' if pipelined or preset != 'none' else 'all' }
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
-   id: unbeamed
    label: Unbeamed
    hide: ${ 'part' if preset == 'none' else 'all' }
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: queue_bytes
    label: Queue Bytes (bytes)
    hide: ${ 'part' if preset == 'none' else 'all' }
    dtype: int
    default: '0'

inputs:
-   domain: message
    id: payload
    optional: true
-   domain: message
    id: schedule
-   domain: message
    id: report
    optional: true
-   domain: message
    id: async_msgs
    optional: true

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ fft_len if preset == 'none' else 256 }
    multiplicity: ${ n_tx }
-   domain: message
    id: backlog
    optional: true
-   domain: message
    id: quality
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: request
    optional: true

asserts:
- ${ 1 <= n_tx <= 64 }
- ${ 32 <= fft_len <= 1024 }
- ${ 4 <= cp_len <= 512 }
- ${ 32 <= data_symbols <= 2048 }
- ${ 1 <= data_frames <= 256 }
- ${ timeout >= 0.001 }
- ${ 1 <= queue_length <= 65536 }
- ${ -50 <= margin_db <= 50 }
- ${ sample_rate >= 1 }
- ${ 0 <= lead_time <= 60 }
- ${ max_schedules >= 0 }
- ${ 0 <= retries <= 1000 }
- ${ 0 <= in_flight <= 512 }
- ${ 1 <= bundle <= 2 }
- ${ 0 <= cell_id <= 65535 }
- ${ 0 <= queue_bytes <= 1048576 }
- ${ fft_len in (32, 64, 128, 256, 512, 1024) }
- ${ 4 <= cp_len <= fft_len // 2 }
- ${ 32 <= data_symbols <= min(2048, 2**18 // fft_len) }

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.framer(
            n_tx=${n_tx},
            sounding=${sounding},
            data_frames=${data_frames},
            timeout=${timeout},
            queue_length=${queue_length},
            margin_db=${margin_db},
            sample_rate=${sample_rate},
            lead_time=${lead_time},
            max_schedules=${max_schedules},
            retries=${retries},
            in_flight=${in_flight},
            preset=${preset},
            cell_id=${cell_id},
        % if preset() == 'none':
            fft_len=${fft_len},
            cp_len=${cp_len},
            data_symbols=${data_symbols},
            pipelined=${pipelined},
            bundle=${bundle},
            unbeamed=${unbeamed},
            queue_bytes=${queue_bytes},
        % endif
        )
    callbacks:
    - set_margin_db(${margin_db})
    - set_sample_rate(${sample_rate})
    - set_lead_time(${lead_time})

documentation: |-
    Queues payloads for each user, and turns each schedule into a burst: frames of pilots, coded
    QAM and CRCs, then a sounding frame.

    Inputs
      payload: u8vector PDUs with user.
      schedule: from the scheduler.
      report: from the decoders, to correct the choice of modulation.
      async_msgs: from the USRP sink. Late bursts are counted, and lengthen the lead time.
    Outputs
      out: one stream of FFT bins for each precoder input, DC in the middle. Tags are on the
        first.
      backlog: payloads queued and sent, by user.
      quality: predicted and measured SINR of each stream that was reported.
      status: counters, and the reason for the last rejected message.
      request: for the scheduler, if pipelined.

    Parameters
      Transmit Antennas: The base station's antennas, M. The same at both ends.
      FFT Length: Points of the FFT, a power of two. The same at both ends.
      Cyclic Prefix: The cyclic prefix, at most half of the FFT. The same at both ends.
      Data Symbols: OFDM symbols of data in a frame. A receiver follows what the header says.
      Data Frames: In rounds, the frames that are sent with each schedule, before the next sounding.
      Sounding: Ask users for CSI reports. Turn it off if the estimates come from elsewhere.
      Feedback Timeout: Sound again if no answer has come by then.
      Queue Length: What is held for each user. More are dropped and counted.
      SINR Margin: SINR kept in hand when choosing the MCS. Where a failed code block can be
        retransmitted, the margin is 1.5 dB less than this: none by default, and −1.5 dB for a value
        of 0.
      Sample Rate: The radio's, by which bursts are timed.
      Lead Time: How long before its place on the air a frame is built (0: bursts are not timed).
      Stop After: Fall silent after this many schedules (0: never).
      Pipelined: Send frames back to back, each with a sounding and a fresh schedule, and not in
        rounds.
      Retries: How often ARQ retransmits a payload before it gives up.
      Frames in Flight: How far the pipeline runs past the last sounding answered (0: as the lead
        time needs).
      Bundle: How many neighbours share a precoder. With 2 the frame is lean: its reference signals
        lie on combs, and take a quarter to half of the symbols. The same at both ends.
      Preset: The recommended link has lean frames, the pipeline, compact CSI, proportional
        fairness, coordinated block diagonalization, and a part for short payloads. Choose it at
        both ends. In Python, any argument that you also give takes precedence.
      Cell ID: Tells this base station and its users from their neighbours. The same at both ends.
      Unbeamed: Send short payloads, such as a call's, in a part of the frame that needs no beam.
      Queue Bytes: A queue of small payloads has room beyond its length, for as long as it holds
        less.
file_format: 1
