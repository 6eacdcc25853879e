id: ceus_recorder
label: CEUS Recorder
category: '[gr-ceus]/Watch and Record'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_save
    default: ''
-   id: overwrite
    label: Overwrite
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: settings
    label: Settings
    dtype: raw
    default: None
    hide: part

inputs:
-   domain: message
    id: journal
    optional: true
-   domain: message
    id: quality
    optional: true
-   domain: message
    id: csi
    optional: true
-   domain: message
    id: schedule
    optional: true

outputs:
-   domain: message
    id: status
    optional: true

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.recorder(
            path=${path},
            overwrite=${overwrite},
            settings=${settings},
        )

documentation: |-
    Writes a run to one HDF5 file as it goes, for `gr-ceus replay`, h5py or MATLAB.
    After a kill or a full disk, all but the last second can be read.

    Inputs
      journal: from the scheduler or transmitter. It has their estimates, schedules and settings.
      quality: from the framer or transmitter.
      csi: estimates, or a receiver's feedback. It is ignored beside a journal.
      schedule: from any scheduler. It is ignored beside a journal.
    Outputs
      status: counters, among them `recorded` and `dropped`, and the reason for the last loss.

    Parameters
      File: The HDF5 file. If empty, it is named after the date and time.
      Overwrite: Without it, a file that exists is refused.
      Settings: A dictionary of whatever else the file should say of the run.
file_format: 1
