id: ceus_dashboard
label: CEUS Dashboard
category: '[gr-ceus]/Watch and Record'
flags: [python]

parameters:
-   id: n_users
    label: Users
    dtype: int
    default: '20'
-   id: user
    label: User Shown
    dtype: int
    default: '0'
-   id: history
    label: History (schedules)
    hide: part
    dtype: int
    default: '300'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    default: ''
    hide: part

inputs:
-   domain: message
    id: schedule
-   domain: message
    id: goodput
    optional: true
-   domain: message
    id: symbols
    optional: true
-   domain: message
    id: quality
    optional: true

outputs:
-   domain: message
    id: status
    optional: true

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.dashboard(
            n_users=${n_users},
            user=${user},
            history=${history},
        )
        self._${id}_win = self.${id}.widget()
        ${gui_hint() % ("self._%s_win" % id)}
    callbacks:
    - set_user(${user})

documentation: |-
    Charts the link in a QT GUI flowgraph: the goodput over time and of each user, the delay, who is served,
    and one user's constellation with its MCS and SINR.

    Inputs
      schedule: from the transmitter or scheduler.
      goodput: from a CEUS Goodput Meter that is not cumulative.
      symbols: from any number of receivers, or all_symbols of a simulation.
      quality: from the transmitter, for the MCS and SINR where there are no symbols.
    Outputs
      status: counters, and the reason for the last rejected message.

    Parameters
      GUI Hint: Its place in the window, as for the stock QT GUI sinks.
      Users: It shows ids from 0 up to one less than this.
      User Shown: Whose stream the constellation shows.
      History: How far back the charts reach.
file_format: 1

asserts:
- ${ 1 <= n_users <= 256 }
- ${ user >= 0 }
- ${ 2 <= history <= 10000 }
