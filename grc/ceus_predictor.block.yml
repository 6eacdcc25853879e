id: ceus_predictor
label: CEUS Predictor
category: '[gr-ceus]/Schedule and Precode'
flags: [python]

parameters:
-   id: horizon
    label: Horizon (s)
    dtype: real
    default: '0.015'
-   id: frame_period
    label: Frame Period (s)
    dtype: real
    default: '0.0'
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

outputs:
-   domain: message
    id: csi
-   domain: message
    id: status
    optional: true

asserts:
- ${ 0 <= horizon <= 1000000000 }
- ${ 0 <= frame_period <= 1000000000 }

templates:
    imports: |-
        from gr_ceus import blocks as ceus
        % if predictor() != 'default':
        import sys
        sys.path.append(${repr(__import__("pathlib").Path(predictor._param.parent_flowgraph.grc_file_path or ".").absolute().parent.as_posix())})
        % endif
    make: |-
        ceus.predictor(
            horizon=${horizon},
            frame_period=${frame_period},
            predictor=${predictor},
        )
    callbacks:
    - set_horizon(${horizon})

documentation: |-
    Predicts each user's channel for the moment at which it will be used. Put it before the
    scheduler. It learns how each user moves from the estimates alone, in 10 to 20 soundings.

    Inputs
      csi: channel estimates. They may have any common phase and timing ramp, and may come late,
        twice or never.
    Outputs
      csi: one predicted estimate for each that came in, with its measured error_var.
      status: counters, and the reason for the last rejected message.

    Parameters
      Horizon: From a sounding to the middle of the frame that is precoded from it.
      Frame Period: From one frame number to the next. Above 0, estimates are timed by their frame
        number. At 0 they are timed by their time key, or else by their arrival.
      Predictor: A class of your own, with observe, predict and forget, goes by its dotted name.
file_format: 1
