id: ceus_transmitter
label: CEUS Transmitter
category: '[gr-ceus]/Run a Link'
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
-   id: n_users
    label: Users in a Round
    dtype: int
    default: '0'
    hide: ${ 'all' if pipelined or preset != 'none' else 'none' }
-   id: algorithm
    label: Algorithm
    dtype: string
    default: conditional_entropy
    options: [conditional_entropy, beam, streams, exhaustive, c_algorithm, n_algorithm, row_norm,
        upper_bound, chordal, round_robin, random]
    option_labels: [Conditional entropy, Beam search, Eigenmode streams, Exhaustive, c-algorithm,
        n-algorithm, Row norm, Upper bound, Chordal distance, Round robin, Random]
-   id: scheme
    label: Scheme
    dtype: string
    default: bd
    options: [bd, zf, rzf, szf, coordinated_bd]
    option_labels: [BD (coordinated under the preset), Zero-forcing, Regularized ZF, Successive
            ZF, Coordinated BD]
-   id: max_users
    label: Max Users
    dtype: int
    default: '0'
    hide: part
-   id: power_limit
    label: Power Limit
    dtype: string
    default: total
    options: [total, per_antenna]
    option_labels: [Total, Per antenna]
    hide: part
-   id: weights
    label: Weights
    category: Fairness
    dtype: raw
    default: None
    hide: part
-   id: fairness
    label: Fairness
    category: Fairness
    dtype: string
    default: none
    options: [none, proportional]
    option_labels: [Maximum sum rate, Proportional]
    hide: ${ 'none' if preset == 'none' else 'part' }
-   id: fairness_window
    label: Window (schedules)
    category: Fairness
    dtype: real
    default: '100'
    hide: ${ 'part' if fairness != 'none' or preset != 'none' else 'all' }
-   id: skip_empty
    label: Skip Empty Queues
    category: Fairness
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: round_timeout
    label: Round Timeout (s)
    category: Timing
    dtype: real
    default: '0.2'
    hide: ${ 'all' if pipelined or preset != 'none' else 'part' }
-   id: max_age
    label: Max Age (s)
    category: Timing
    dtype: real
    default: '5'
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
-   id: level_db
    label: Level (dBFS)
    dtype: real
    default: '-18'
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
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
-   id: predict
    label: Predict
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'part' if pipelined or preset != 'none' else 'all' }
-   id: bundle
    label: Bundle (subcarriers)
    hide: ${ 'part' if preset == 'none' else 'all' }
    dtype: int
    default: '1'
    category: Frame
-   id: selection_subcarriers
    label: Selection Subcarriers
    hide: ${ 'part' if preset == 'none' else 'all' }
    dtype: int
    default: '0'
-   id: cell_id
    label: Cell ID
    hide: part
    dtype: int
    default: '0'
-   id: min_rates
    label: Min Rates
    hide: part
    dtype: raw
    default: None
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
-   id: selection_period
    label: Selection Period (frames)
    hide: ${ 'part' if preset == 'none' else 'all' }
    dtype: int
    default: '1'
-   id: predictor
    label: Predictor
    hide: part
    dtype: string
    default: default
    options: [default]
    option_labels: [Default]

inputs:
-   domain: message
    id: payload
    optional: true
-   domain: message
    id: feedback
-   domain: message
    id: control
    optional: true
-   domain: message
    id: async_msgs
    optional: true

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_tx }
-   domain: message
    id: schedule
    optional: true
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
    id: journal
    optional: true
-   domain: message
    id: acknowledged
    optional: true

asserts:
- ${ 1 <= n_tx <= 64 }
- ${ n_users >= 0 }
- ${ max_users >= 0 }
- ${ fairness_window >= 1 }
- ${ 0.0001 <= round_timeout <= 1000000 }
- ${ max_age >= 0 }
- ${ 32 <= fft_len <= 1024 }
- ${ 4 <= cp_len <= 512 }
- ${ 32 <= data_symbols <= 2048 }
- ${ 1 <= data_frames <= 256 }
- ${ timeout >= 0.001 }
- ${ 1 <= queue_length <= 65536 }
- ${ -50 <= margin_db <= 50 }
- ${ sample_rate >= 1 }
- ${ 0 <= lead_time <= 60 }
- ${ -100 <= level_db <= 20 }
- ${ max_schedules >= 0 }
- ${ 0 <= retries <= 1000 }
- ${ 0 <= in_flight <= 512 }
- ${ 1 <= bundle <= 2 }
- ${ selection_subcarriers >= 0 }
- ${ 0 <= cell_id <= 65535 }
- ${ 0 <= queue_bytes <= 1048576 }
- ${ 1 <= selection_period <= 1000 }
- ${ fft_len in (32, 64, 128, 256, 512, 1024) }
- ${ 4 <= cp_len <= fft_len // 2 }
- ${ 32 <= data_symbols <= min(2048, 2**18 // fft_len) }
- ${ calibration is None or len(calibration) in (0, n_tx) }

templates:
    imports: |-
        from gr_ceus import blocks as ceus
        <%
            import os
            fields = [each._param for each in (algorithm, scheme, fairness, predictor)]
            folder = os.path.dirname(os.path.abspath(fields[0].parent_flowgraph.grc_file_path or "."))
        %>\
        % if any(field.get_value() not in field.options for field in fields):
        import sys
        if ${repr(folder)} not in sys.path: sys.path.append(${repr(folder)})  # for a part of your own
        % endif
    make: |-
        ceus.transmitter(
            n_tx=${n_tx},
            n_users=${n_users},
            algorithm=${algorithm},
            max_users=${max_users},
            power_limit=${power_limit},
            weights=${weights},
            fairness_window=${fairness_window},
            skip_empty=${skip_empty},
            round_timeout=${round_timeout},
            max_age=${max_age},
            data_frames=${data_frames},
            timeout=${timeout},
            queue_length=${queue_length},
            margin_db=${margin_db},
            sample_rate=${sample_rate},
            lead_time=${lead_time},
            max_schedules=${max_schedules},
            level_db=${level_db},
            calibration=${calibration},
            retries=${retries},
            in_flight=${in_flight},
            predict=${predict},
            preset=${preset},
            cell_id=${cell_id},
            min_rates=${min_rates},
            predictor=${predictor},
        % if preset() == 'none' or scheme._param.get_value() != 'bd':
            scheme=${scheme},
        % endif
        % if preset() == 'none' or fairness._param.get_value() not in fairness._param.options:
            fairness=${fairness},
        % endif
        % if preset() == 'none':
            fft_len=${fft_len},
            cp_len=${cp_len},
            data_symbols=${data_symbols},
            pipelined=${pipelined},
            bundle=${bundle},
            selection_subcarriers=${selection_subcarriers},
            unbeamed=${unbeamed},
            queue_bytes=${queue_bytes},
            selection_period=${selection_period},
        % endif
        )
    callbacks:
    - scheduler.set_algorithm(${algorithm})
    - scheduler.set_predictor(${predictor})
    - scheduler.set_scheme(${scheme})
    - scheduler.set_max_users(${max_users})
    - scheduler.set_power_limit(${power_limit})
    - scheduler.set_weights(${weights})
    - scheduler.set_fairness(${fairness})
    - scheduler.set_fairness_window(${fairness_window})
    - scheduler.set_skip_empty(${skip_empty})
    - scheduler.set_round_timeout(${round_timeout})
    - scheduler.set_max_age(${max_age})
    - scheduler.set_predict(${predict})
    - framer.set_margin_db(${margin_db})
    - framer.set_sample_rate(${sample_rate})
    - framer.set_lead_time(${lead_time})
    - set_level_db(${level_db})
    - precoder.set_calibration(${calibration})

documentation: |-
    The whole base station: scheduler, framer, precoder and OFDM modulator. In rounds, it sounds the
    channel, waits for the users' feedback, sends a burst of data, and sounds again. Pipelined, it
    never waits. For plain block diagonalization under the preset, type 'bd' as the Scheme, with
    the quotes.

    Inputs
      payload: u8vector PDUs with user.
      feedback: estimates and reports from the receivers.
      control: a dictionary of scheduler settings, or leave with a user id.
      async_msgs: from the USRP sink. Late bursts are counted, and lengthen the lead time.
    Outputs
      out: the samples of each antenna, for a USRP sink or a ZMQ sink. Burst tags are on the
        first.
      schedule: each schedule as it is made.
      backlog: payloads queued and sent, by user.
      quality: predicted and measured SINR of each stream that was reported.
      status: the counters of all parts, among them the samples beyond ±1.
      journal: all that the scheduler took in and made, in order, for a CEUS Recorder.
      acknowledged: each payload once its user has it, for a CEUS Goodput Meter.

    Parameters
      Transmit Antennas: The base station's antennas, M. The same at both ends.
      Users in a Round: How many users' CSI reports complete a round (0: as many as have reported
        before).
      Algorithm: The rule that chooses the users. One of your own goes by its dotted name, as
        myrules.rule.
      Scheme: The precoding: plain or coordinated block diagonalization, or plain, regularized or
        successive zero-forcing. One from `linear_precoder` goes by its dotted name.
      Max Users: Serve no more than this many users at once (0: as many as fit).
      Power Limit: Limit the sum over the antennas, or give each an equal share.
      Weights: None, a list, or a dictionary by user id. Others weigh 1, and weight 0 is never
        served.
      Fairness: Proportional fairness divides each user's weight by its mean rate. A function of
        your own, from the users' state to their weights, goes by its dotted name.
      Window: How far back that mean reaches.
      Skip Empty Queues: Serve nobody while no user has data.
      Round Timeout: Schedule this long after a round's first CSI report, whoever is missing.
      Max Age: Forget a user this long after its last CSI report arrived (0: never).
      FFT Length: Points of the FFT, a power of two. The same at both ends.
      Cyclic Prefix: The cyclic prefix, at most half of the FFT. The same at both ends.
      Data Symbols: OFDM symbols of data in a frame. A receiver follows what the header says.
      Data Frames: In rounds, the frames that are sent with each schedule, before the next sounding.
      Feedback Timeout: Sound again if no answer has come by then.
      Queue Length: What is held for each user. More are dropped and counted.
      SINR Margin: SINR kept in hand when choosing the MCS. Where a failed code block can be
        retransmitted, the margin is 1.5 dB less than this: none by default, and −1.5 dB for a value
        of 0.
      Sample Rate: The radio's, by which bursts are timed.
      Lead Time: How long before its place on the air a frame is built (0: bursts are not timed).
      Level: Each antenna's mean power on the used subcarriers, over full scale.
      Calibration: None, or a complex factor for each antenna.
      Stop After: Fall silent after this many schedules (0: never).
      Pipelined: Send frames back to back, each with a sounding and a fresh schedule, and not in
        rounds.
      Retries: How often ARQ retransmits a payload before it gives up.
      Frames in Flight: How far the pipeline runs past the last sounding answered (0: as the lead
        time needs).
      Predict: In the pipeline, precode for the channel that each frame will meet.
      Bundle: How many neighbours share a precoder. With 2 the frame is lean: its reference signals
        lie on combs, and take a quarter to half of the symbols. The same at both ends.
      Selection Subcarriers: Choose the users on no more than this many evenly spaced subcarriers
        (0: on all).
      Preset: The recommended link has lean frames, the pipeline, compact CSI, proportional
        fairness, coordinated block diagonalization, and a part for short payloads. Choose it at
        both ends. In Python, any argument that you also give takes precedence.
      Cell ID: Tells this base station and its users from their neighbours. The same at both ends.
      Min Rates: None, a list, or a dictionary by user id: bit/s to hold while the channel allows.
      Unbeamed: Send short payloads, such as a call's, in a part of the frame that needs no beam.
      Queue Bytes: A queue of small payloads has room beyond its length, for as long as it holds
        less.
      Selection Period: In the pipeline with full queues, keep a choice of half the users or more
        for this long, while prediction errors leak less than the noise. Each frame still gets its
        own precoder.
      Predictor: A class of your own, with observe, predict and forget, goes by its dotted name.
file_format: 1
