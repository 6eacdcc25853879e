id: ceus_scheduler
label: CEUS Scheduler
category: '[gr-ceus]/Schedule and Precode'
flags: [python]

parameters:
-   id: n_tx
    label: Transmit Antennas
    dtype: int
    default: '8'
-   id: power
    label: Power (linear)
    dtype: real
    default: '100'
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
    option_labels: [Block diagonalization, Zero-forcing, Regularized ZF, Successive ZF, Coordinated
            BD]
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
-   id: fairness_window
    label: Window (schedules)
    category: Fairness
    dtype: real
    default: '100'
    hide: ${ 'part' if fairness != 'none' else 'all' }
-   id: skip_empty
    label: Skip Empty Queues
    category: Fairness
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: mode
    label: Schedule On
    dtype: string
    default: round
    options: [trigger, period, round]
    option_labels: [Trigger only, Period, Complete round]
-   id: period
    label: Period (s)
    dtype: real
    default: '0.1'
    hide: ${ 'none' if mode == 'period' else 'all' }
-   id: round_size
    label: Users in a Round
    dtype: int
    default: '0'
    hide: ${ 'none' if mode == 'round' else 'all' }
-   id: round_timeout
    label: Round Timeout (s)
    dtype: real
    default: '0.1'
    hide: ${ 'part' if mode == 'round' else 'all' }
-   id: max_age
    label: Max Age (s)
    dtype: real
    default: '0'
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'part' if algorithm == 'random' else 'all' }
-   id: predict
    label: Predict
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: selection_subcarriers
    label: Selection Subcarriers
    hide: part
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
-   id: selection_period
    label: Selection Period (frames)
    hide: part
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
    id: csi
-   domain: message
    id: trigger
    optional: true
-   domain: message
    id: backlog
    optional: true
-   domain: message
    id: control
    optional: true
-   domain: message
    id: request
    optional: true

outputs:
-   domain: message
    id: schedule
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: journal
    optional: true

asserts:
- ${ 1 <= n_tx <= 256 }
- ${ power >= 0 }
- ${ max_users >= 0 }
- ${ fairness_window >= 1 }
- ${ 0.0001 <= period <= 1000000 }
- ${ round_size >= 0 }
- ${ 0.0001 <= round_timeout <= 1000000 }
- ${ max_age >= 0 }
- ${ seed >= 0 }
- ${ selection_subcarriers >= 0 }
- ${ 0 <= cell_id <= 65535 }
- ${ 1 <= selection_period <= 1000 }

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
        ceus.scheduler(
            n_tx=${n_tx},
            power=${power},
            algorithm=${algorithm},
            scheme=${scheme},
            max_users=${max_users},
            power_limit=${power_limit},
            weights=${weights},
            fairness=${fairness},
            fairness_window=${fairness_window},
            skip_empty=${skip_empty},
            mode=${mode},
            period=${period},
            round_size=${round_size},
            round_timeout=${round_timeout},
            max_age=${max_age},
            seed=${seed},
            predict=${predict},
            selection_subcarriers=${selection_subcarriers},
            cell_id=${cell_id},
            min_rates=${min_rates},
            selection_period=${selection_period},
            predictor=${predictor},
        )
    callbacks:
    - set_power(${power})
    - set_algorithm(${algorithm})
    - set_predictor(${predictor})
    - set_scheme(${scheme})
    - set_max_users(${max_users})
    - set_power_limit(${power_limit})
    - set_weights(${weights})
    - set_fairness(${fairness})
    - set_fairness_window(${fairness_window})
    - set_skip_empty(${skip_empty})
    - set_mode(${mode})
    - set_period(${period})
    - set_round_size(${round_size})
    - set_round_timeout(${round_timeout})
    - set_max_age(${max_age})
    - set_predict(${predict})

documentation: |-
    Holds the newest channel estimate of each user, chooses whom to serve, and computes the
    precoder. As it comes, it schedules whenever every user has reported anew.

    Inputs
      csi: estimate PDUs with user, n_rx and n_tx.
      trigger: any message makes a schedule from the estimates held.
      backlog: from the framer. Users with data then go before those with none.
      control: a dictionary of settings, or leave with a user id.
      request: from a pipelined framer, which asks for the schedule of each frame.
    Outputs
      schedule: a PDU with the users, their rates and the precoder.
      status: counters, and the reason for the last rejected message.
      journal: all that it took in and made, in order, for a CEUS Recorder.

    Parameters
      Transmit Antennas: The base station's antennas, M.
      Power: Total transmit power over unit noise, linear. 100 matches the framer's pilots.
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
      Schedule On: What else, beside a trigger, makes a schedule: nothing, a period, or a complete
        round.
      Period: The time between schedules, in the mode period.
      Users in a Round: How many users' CSI reports complete a round (0: as many as have reported
        before).
      Round Timeout: Schedule this long after a round's first CSI report, whoever is missing.
      Max Age: Forget a user this long after its last CSI report arrived (0: never).
      Seed: For the rule random.
      Predict: In the pipeline, precode for the channel that each frame will meet.
      Selection Subcarriers: Choose the users on no more than this many evenly spaced subcarriers
        (0: on all).
      Cell ID: Tells this base station and its users from their neighbours. The same at both ends.
      Min Rates: None, a list, or a dictionary by user id: bit/s to hold while the channel allows.
      Selection Period: In the pipeline with full queues, keep a choice of half the users or more
        for this long, while prediction errors leak less than the noise. Each frame still gets its
        own precoder.
      Predictor: A class of your own, with observe, predict and forget, goes by its dotted name.
file_format: 1
